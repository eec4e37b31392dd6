/* Cuts windows into fetches, enters those in the in-flight table and in the plan, and says which
 * are urgent. Every call needs the prefetcher's lock. */
#pragma once

#include "optimizer/prefetch/window.h"

/* How far one end of a window may go, and the usual size of one fetch. */
double issue_reach_bytes(const struct prefetcher *prefetcher, const struct prefetch_stream *stream);
uint64_t issue_fetch_bytes(const struct prefetcher *prefetcher, const struct device *device);

/* These add to the plan's speculative fetches, and return the window's bytes. The first takes the
 * window as it is, and cuts it between units. */
uint64_t issue_fetches(struct prefetcher *prefetcher, uint32_t stream_id, uint64_t most_bytes,
		       const struct window *window, struct plan *plan);
uint64_t issue_window(struct prefetcher *prefetcher, uint32_t stream_id,
		      const struct window *window, struct plan *plan);

/* The best window around one of a unit's copies. In the dataset it has the block of around.h too.
 */
void issue_for_miss(struct prefetcher *prefetcher, struct prefetch_stream *stream,
		    const struct access *access, uint32_t unit, struct plan *plan);

/* An urgent fetch from the file being read. Returns its serial. */
uint32_t issue_in_file(struct prefetcher *prefetcher, struct prefetch_stream *stream,
		       const struct access *access, uint64_t begin_bytes, uint64_t end_bytes,
		       struct plan *plan);

/* Claims those of the serials from `first` to `last` that are still queued. */
void make_urgent(struct inflight_table *inflight, uint32_t first, uint32_t last, struct plan *plan);

/* A queued fetch that a reader needs takes its window along, which saves the seeks there and back:
 * what leads up to it goes first, and the rest is queued again to follow at once. */
void start_now(struct prefetcher *prefetcher, const struct prefetch_stream *stream, uint32_t serial,
	       struct plan *plan);
