/* The mount options that huddlefs itself interprets. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "fs/base/failure.h"

enum { MAX_STORE_DISKS = 32 };

enum device_kind { DEVICE_AUTO, DEVICE_HDD, DEVICE_CLOUD, DEVICE_SSD };

/* What `set` can change while mounted. Plain values, copied freely. */
struct settings {
	double redundancy;	 /* at least 1 */
	uint64_t max_size_bytes; /* 0: max_size_share decides */
	double max_size_share;	 /* of the free space, the store's own bytes counted as free */
	uint64_t cache_bytes;
	int64_t interval_ns; /* 0: only on request */
	enum device_kind device;
};

struct options {
	char *state;   /* absolute */
	char **stores; /* absolute; at least one, then NULL */
	/* For each store, or 0 where it is to be found out: */
	uint64_t store_size_bytes[MAX_STORE_DISKS];	   /* store_size=SIZE:SIZE:... */
	uint64_t store_speed_bytes_per_s[MAX_STORE_DISKS]; /* store_speed=SIZE:SIZE:... */
	bool immutable;
	bool read_only;
	bool record;  /* off with norecord: mount as if paused */
	bool rewrite; /* off with norewrite: learn and fetch ahead, but copy nothing */
	bool push;    /* off with nopush */
	struct settings settings;
};

/* Applies one OPTION=VALUE. On failure the settings are unchanged. */
int settings_assign(struct settings *settings, const char *assignment, struct failure *why);

const char *device_kind_name(enum device_kind kind);

extern const struct settings default_settings;
