/* Cutting files into units. */
#pragma once

#include "optimizer/planning/workload.h"

/* A file no larger than this is found by a seek of its own, wherever its neighbours lie. */
enum { SMALL_FILE_BYTES = 256 * 1024 };

/* Neighbouring file numbers are files that are likely to be used alike. */
struct file_sizes {
	uint32_t count;
	const uint64_t *bytes;
};

/* What was never read but is likely to be. Short gaps between read ranges are always added. */
struct padding {
	double gap_share; /* further gaps, the shortest first, up to this share of what was read */
	double sibling_share; /* the same for the unread small files that are nearest to read ones
			       */
};

#define NO_PADDING ((struct padding){ 0 })

/* Cuts wherever an extent of the first `visit_count` visits begins or ends, so that each is made
 * of whole units, and adds the padding. `pinned` units (may be NULL) are kept as they are. Returns
 * struct unit, sorted. */
GArray *units_cut(const struct trace *trace, uint32_t visit_count, const struct file_sizes *files,
		  struct padding padding, const GArray *pinned);
