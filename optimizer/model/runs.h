/* A run is the visits of one stream, or a few minutes of a stream that goes on for longer. Runs are
 * what is held back to judge a layout, since the visits within one depend on each other. */
#pragma once

#include "optimizer/model/trace.h"

enum { MAX_HELD_BACK_RUNS = 64 };

/* In the order of their first visits. */
struct runs {
	uint32_t count;
	uint32_t *first, *visits; /* indexes into the trace's */
};

/* Of the visits from `first` to `end`. */
struct runs runs_of(const struct trace *trace, uint32_t first, uint32_t end);
void runs_clear(struct runs *runs);

#define auto_runs __attribute__((cleanup(runs_clear))) struct runs

/* Makes `split` a trace with the same visits, of which those of some runs come last: in fold 0 the
 * latest, and in each further one the next older. Returns how many visits come before those: all,
 * if the runs are too few. */
uint32_t runs_hold_back(const struct trace *trace, uint32_t fold, struct trace *split);
