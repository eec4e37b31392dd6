/* Which of a unit's copies to fetch it from. The dataset is one of them, where it is as fast as the
 * store.
 *
 * A reader settles on the copy that its last units lie just before, and so follows it. Where they
 * say little, as after a jump, the forecast decides. */
#pragma once

#include "optimizer/prefetch/window.h"

/* The best of the windows that grow from a unit's places. `context` has the units that lead up to
 * it, read or expected, and may be NULL. It needs the prefetcher's lock. */
struct window best_window(struct prefetcher *prefetcher, const struct context *context,
			  uint32_t unit, double reach_bytes);
