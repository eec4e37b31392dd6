/* The ranges that are to be cut into units. */
#pragma once

#include "optimizer/layout/policy.h"

/* Where a range begins or ends. */
struct edge {
	uint64_t offset_bytes;
	uint32_t file;
	int16_t wanted; /* +1 or -1 for a range that is to be covered */
	int16_t pinned; /* the same for a range that already is */
};

/* The arrays are of struct edge. */
void edges_add(GArray *edges, uint32_t file, uint64_t begin_bytes, uint64_t end_bytes, bool pinned);
void edges_sort(GArray *edges);

/* Adds the unread small files that are nearest to read ones, up to a multiple of those. */
void siblings_add(GArray *edges, const struct file_tree *files, const bool *file_is_read,
		  double share);
