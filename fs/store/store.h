/* The store's folders, one for each disk, and the segment files in them. Nothing else in those
 * folders is ever touched. Any thread may read the counters and open segments; the rest is for
 * whoever is rewriting. */
#pragma once

#include <glib.h>

#include "fs/options/options.h"
#include "fs/store/disk.h"
#include "optimizer/owned.h"

struct store {
	struct store_owner owner;
	uint32_t disk_count;
	struct disk disks[MAX_STORE_DISKS];
	bool is_immutable; /* the user vouches for the dataset */
	_Atomic uint64_t errors, bytes_written;
	/* Of the dataset, compared with checksums, and of those found to differ: */
	_Atomic uint64_t checked_bytes, differing_bytes;
	_Atomic uint32_t false_stamps; /* times that a valid unit was found to differ */
};

/* Creates and locks the folders. One has to work or be merely full; the others may be missing.
 * One that is another state's is refused. The options must outlive the store. It takes `known_ids`,
 * as in struct store_owner; NULL stands for none. */
int store_open(const struct options *options, GHashTable *known_ids, struct store **result,
	       struct failure *why);
void store_free(struct store *store);
DEFINE_OWNED(store)

/* Makes a folder again if it was deleted, and takes a disk back into service if it works
 * again. */
void store_refresh(struct store *store);

struct segment_file {
	uint64_t id;
	uint64_t size_bytes, bytes; /* its length and the room it takes, if those were asked for */
	uint32_t disk;
};

/* Returns struct segment_file. */
GArray *store_list_named(struct store *store, const char *prefix, bool with_bytes);

static inline GArray *store_list(struct store *store, bool with_bytes)
{
	return store_list_named(store, SEGMENT_NAME_PREFIX, with_bytes);
}

/* Deletes the segment files that `keeps` does not claim. If one is of a newer format, it deletes
 * none and fails with -EPROTO. */
int store_remove_orphans(struct store *store,
			 bool (*keeps)(void *context, uint64_t id, uint32_t disk), void *context,
			 struct failure *why);
