/* Which queued fetches go first when a reader has to wait. All need the planner's lock. */
#pragma once

#include "optimizer/planning/planner_state.h"

/* Claims those of the serials from `first` to `last` that are still queued. */
void make_urgent(struct ledger *ledger, uint32_t first, uint32_t last, struct plan *plan);

/* Call it once for each read that finds a fetch missing or queued. A stream is in a crowd if
 * another has had to wait since it last did. */
void note_wait(struct planner *planner, struct planner_stream *stream);

/* A reader that waits for the disk is held back by the disk's total time. It loses less by waiting
 * for the end of its window under the head than by a seek back to it. */
void finish_sweep(struct planner *planner, const struct planner_stream *stream, struct plan *plan);

/* A queued fetch that a reader needs takes its window along, which saves the seeks there and back:
 * what leads up to it goes first, and the rest is queued again to follow at once. In a crowd,
 * another's miss would always cut in, so the rest is urgent too. */
void start_now(struct planner *planner, const struct planner_stream *stream, uint32_t serial,
	       struct plan *plan);
