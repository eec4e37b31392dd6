/* An order of the units that needs few seeks.
 *
 * EST charges a gap by its length. A disk charges at most one seek for it, so to a disk it matters
 * how many runs a requirement is in, and not how far apart they are. This joins units into ever
 * longer chains, always those first that save the most seeks for the fewest idle bytes.
 * Once they are many seeks long, joining gains little, and they are ordered for a low EST. */
#pragma once

#include "optimizer/layout/layout.h"

/* `seek_size` is the gap that costs as much as a seek. Returns a permutation of the units, for
 * g_free(). If it is stopped, the chains stay as short as they are. */
uint32_t *order_by_chaining(const struct problem *problem, uint32_t seek_size,
			    const struct search *search);
