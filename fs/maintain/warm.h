/* Copying into the store on request, and dropping copies. These need the maintenance lock. Paths
 * are the dataset's, and "" is all of it. */
#pragma once

#include "fs/maintain/state.h"

struct warmed {
	uint32_t file_count;
	uint32_t unproven_count;      /* of files left out, since their copies could not serve */
	uint64_t bytes, copied_bytes; /* in the store now, and of those the new ones */
	uint64_t left_bytes;	      /* of the history's, that had no room */
};

/* Warms files and folders, or with NULL what the history has read, the latest first. A path that is
 * missing, or more than there is room for, fails it before anything has changed. */
int warm_paths(struct engine *engine, struct job *job, const GPtrArray *paths, bool pins,
	       struct warmed *warmed, struct failure *why);

/* Drops their copies, their pins and their history, which would bring the copies back. A path that
 * neither the dataset nor the store has fails it before anything has changed. */
int evict_paths(struct engine *engine, const GPtrArray *paths, uint64_t *dropped_bytes,
		struct failure *why);
