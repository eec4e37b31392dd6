/* Cutting files into units. */
#pragma once

#include "optimizer/layout/policy.h"

/* The kernel's read-ahead differs from run to run by about this much. */
enum { SHORT_GAP_BYTES = 32 * 1024 };

/* Cuts wherever an extent of the first `visit_count` visits begins or ends, so that each is made
 * of whole units, and adds short gaps and a share of siblings. `pinned` units (may be NULL) are
 * kept as they are. Returns struct unit, sorted. */
GArray *units_cut(const struct trace *trace, uint32_t visit_count, const struct file_tree *files,
		  double sibling_share, const GArray *pinned);

/* The small files that were read, and the unread ones nearest to them, up to `share` times their
 * bytes. Returns a new array, by file. */
bool *siblings_choose(const struct file_tree *files, const bool *file_is_read, double share);
