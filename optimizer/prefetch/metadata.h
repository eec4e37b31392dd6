/* Brings folders and inodes into the kernel's cache before a program looks its files up.
 *
 * A program's own lookups go back and forth between directories and inode tables, at a seek each.
 * So at the mount, a walk of the most read files reads all of one kind before the other, by inode
 * number, which on most filesystems is the order of the disk. Later, the files in a forecast are
 * looked up ahead. */
#pragma once

#include "optimizer/model/file_tree.h"
#include "optimizer/model/workload.h"
#include "optimizer/prefetch/policy.h"

/* A larger folder is not listed, since its blocks may be read in the order of their hashes. */
enum { MAX_LISTED_BYTES = 64 * 1024 };

/* How long the walk may take at a time, and in all. */
struct walk_limits {
	int64_t slice_ns, total_ns;
};

struct walk_limits metadata_walk_limits(const struct tuning *tuning);

struct walk_step {
	uint64_t inode;
	uint32_t file; /* in the tree */
	uint32_t round;
	bool lists; /* and does not only look up */
};

/* Returns struct walk_step, in order. `file_in_predictor` maps the tree's files to the predictor's,
 * or to NONE; it is NULL if they are the same. */
GArray *metadata_plan_walk(const struct workload *predictor, const struct file_tree *tree,
			   const uint32_t *file_in_predictor, const struct tuning *tuning);
