/* The store's folders, one for each disk, and the segment files in them. Nothing else in those
 * folders is ever touched. Any thread may read the counters and open segments; the rest is for
 * whoever is rewriting. */
#pragma once

#include <glib.h>
#include <stdatomic.h>
#include <sys/types.h>

#include "fs/options/options.h"
#include "optimizer/owned.h"

enum disk_health { DISK_OK, DISK_MISSING, DISK_FAILING, DISK_FULL };

struct disk {
	const char *path;
	uint64_t size_limit_bytes; /* 0: its free space decides */
	_Atomic int fd;		   /* locked; -1 until the folder has been seen */
	_Atomic dev_t filesystem;
	_Atomic enum disk_health health;
	_Atomic uint64_t bytes_read;
};

struct store {
	uint32_t disk_count;
	struct disk disks[MAX_STORE_DISKS];
	_Atomic uint64_t errors, bytes_written;
	_Atomic uint64_t past_used_bytes,
		past_wasted_bytes; /* fetched by generations that have ended */
};

/* Creates and locks the folders. One of them has to work; the others may be missing.
 * The options must outlive the store. */
int store_open(const struct options *options, struct store **result, struct failure *why);
void store_free(struct store *store);
DEFINE_OWNED(store)

/* Gives every disk another chance, and makes a folder again if it was deleted. */
void store_refresh(struct store *store);

struct segment_file {
	uint64_t id;
	uint64_t bytes; /* only if they were asked for */
	uint32_t disk;
};

/* Returns struct segment_file. */
GArray *store_list(struct store *store, bool with_bytes);

/* Deletes the segment files that `keeps` does not claim. If one is of a newer format, it deletes
 * none and fails with -EPROTO. */
int store_sweep(struct store *store, bool (*keeps)(void *context, uint64_t id, uint32_t disk),
		void *context, struct failure *why);

int disk_open_segment(const struct disk *disk, uint64_t id, int flags);

/* Frees the space at once, even if the file is open. */
void disk_remove_segment(const struct disk *disk, uint64_t id);

uint64_t disk_free_bytes(const struct disk *disk);

/* Sets the health that an error stands for, and logs a change. */
void disk_report(struct disk *disk, int error);

const char *disk_health_name(enum disk_health health);
