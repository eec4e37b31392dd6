/* The ranges that are to be warmed, by file. */
#pragma once

#include "fs/dataset/dataset.h"
#include "fs/maintain/rewrite/job.h"

struct wanted_file {
	char *path;
	GArray *ranges; /* struct byte_range: ascending and apart */
};

/* These give struct wanted_file, each path once. The first takes whole regular files, and follows
 * no link. The second takes the latest visits that fit `room_bytes`, and counts the rest. */
int wanted_by_paths(const struct dataset *dataset, const GPtrArray *paths, struct job *job,
		    GArray **result, struct failure *why);
GArray *wanted_by_history(const struct history *history, uint64_t room_bytes, uint64_t *left_bytes);

uint64_t wanted_bytes(const struct wanted_file *file);
