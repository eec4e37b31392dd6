/* What a stream will read next.
 *
 * The stream's latest units vote for the requirements that it may be in. Those, and their
 * successors or predecessors for some way ahead, then lend each of their units a chance. One thread
 * at a time. */
#pragma once

#include "optimizer/planning/workload.h"

enum { CONTEXT_UNITS = 1024 };

/* The units that a stream read last. All zeros is an empty context. */
struct context {
	uint32_t count; /* ever added */
	uint32_t units[CONTEXT_UNITS];
};

static inline void context_add(struct context *context, uint32_t unit)
{
	context->units[context->count++ % CONTEXT_UNITS] = unit;
}

/* Age 0 is the latest; it must be less than the count and CONTEXT_UNITS. */
static inline uint32_t context_unit(const struct context *context, uint32_t age)
{
	return context->units[(context->count - 1 - age) % CONTEXT_UNITS];
}

struct forecast {
	float *chance;	  /* by unit; 0 for all but the expected */
	GArray *expected; /* uint32_t units, the soonest first */

	const struct workload *workload;
	struct vote *votes; /* by requirement */
	GArray *voted, *leads;
};

void forecast_init(struct forecast *forecast, const struct workload *workload);
void forecast_clear(struct forecast *forecast);

/* Replaces the previous forecast. It looks `most_units` back, which is at most CONTEXT_UNITS, and
 * about `horizon_bytes` ahead. */
void forecast_make(struct forecast *forecast, const struct context *context, uint32_t most_units,
		   double horizon_bytes);

/* Marks a unit as being read right now, which is more than any chance. */
void forecast_insist(struct forecast *forecast, uint32_t unit);

#define BEING_READ 2.0F
