/* The mount options that huddlefs itself interprets. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "fs/base/failure.h"
#include "optimizer/model/policy.h"

enum { MAX_STORE_DISKS = 32 };

#define REMOTE_STATE_ADVICE                                                                    \
	"the state is on a share, where it is slow and not for two machines; give a local -o " \
	"state="

/* What a person is told wherever that option would help. */
#define TRUST_ADVICE \
	"files without a ctime are not stored; -o trust=mtime goes by their size and mtime"

enum device_kind { DEVICE_AUTO, DEVICE_HDD, DEVICE_CLOUD, DEVICE_SSD };

enum keep_mode { KEEP_AUTO, KEEP_ALWAYS, KEEP_NEVER };

/* What `set` can change while mounted. Plain values, copied freely. */
struct settings {
	double redundancy;	 /* at least 1 */
	uint64_t max_size_bytes; /* 0: max_size_share decides */
	double max_size_share;	 /* of the free space, the store's own bytes counted as free */
	uint64_t cache_bytes;
	int64_t interval_ns; /* 0: only on request */
	enum device_kind device;
	enum keep_mode keep;
	uint64_t fill_bytes;
	uint64_t optimizer_memory_bytes;
};

struct options {
	char *state;   /* absolute */
	char **stores; /* absolute; at least one, then NULL */
	/* For each store, or 0 where it is to be found out: */
	uint64_t store_size_bytes[MAX_STORE_DISKS];	   /* store_size=SIZE:SIZE:... */
	uint64_t store_speed_bytes_per_s[MAX_STORE_DISKS]; /* store_speed=SIZE:SIZE:... */
	bool immutable;
	bool trusts_mtime;	 /* trust=mtime, which `immutable` implies */
	int64_t metadata_ttl_ns; /* how old a check may be that an open or a lookup relies on */
	bool read_only;
	bool is_for_jobs; /* the daemon is one of job.h */
	bool record;	  /* off with norecord: mount as if paused */
	bool rewrite;	  /* off with norewrite: learn and fetch ahead, but copy nothing */
	bool populate;	  /* off with nopush */
	struct settings settings;
	struct tuning tuning; /* without=POLICY:... and POLICY.PARAMETER=VALUE */
};

/* Applies one OPTION=VALUE. On failure the settings are unchanged. */
int settings_assign(struct settings *settings, const char *assignment, struct failure *why);

const char *device_kind_name(enum device_kind kind);
const char *keep_mode_name(enum keep_mode mode);

extern const struct settings default_settings;
