/* Brings the folders and inodes of the most read files into the kernel's cache.
 *
 * A program's own lookups go back and forth between directories and inode tables, at a seek each.
 * The scout reads all of one kind before the other, by inode number, which on most filesystems is
 * the order of the disk. One thread at a time may call. */
#pragma once

#include "fs/dataset/dataset.h"
#include "fs/store/manifest.h"

struct scout_step {
	const char *path;
	uint64_t inode;
	uint32_t round;
	bool lists; /* and does not only look up */
};

struct scout {
	GArray *steps; /* in order */
	GStringChunk *paths;
	uint32_t done_count;
	int64_t spent_ns;
};

/* It keeps nothing of the manifest's. */
struct scout *scout_new(const struct manifest *manifest);
void scout_free(struct scout *scout);
DEFINE_OWNED(scout)

/* Takes steps for a few milliseconds. False once it has finished, or used up its time. */
bool scout_advance(struct scout *scout, const struct dataset *dataset);
