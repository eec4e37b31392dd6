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

/* Cuts wherever an extent of the first `visit_count` visits begins or ends, so that each is made
 * of whole units. What was never read but is likely to be is added: short gaps, and the unread
 * small files that are nearest to read ones, up to `sibling_share` times the bytes of those.
 * `pinned` units (may be NULL) are kept as they are. Returns struct unit, sorted. */
GArray *units_cut(const struct trace *trace, uint32_t visit_count, const struct file_sizes *files,
		  double sibling_share, const GArray *pinned);
