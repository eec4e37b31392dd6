/* What a stream will read next.
 *
 * The stream's latest units vote for the requirements that it may be in. Those, and their
 * successors or predecessors for some way ahead, then lend each of their units a chance. One thread
 * at a time. */
#pragma once

#include "optimizer/model/workload.h"
#include "optimizer/prefetch/policy.h"

enum { MAX_CONTEXT_UNITS = 1024 };

/* The units that a stream read last, and its pace. All zeros is an empty context. */
struct context {
	uint32_t count; /* ever added */
	uint32_t units[MAX_CONTEXT_UNITS];
	/* Over its latest reads: its own time between them, and the transfer of their bytes. */
	float thinking_s, transfer_s;
};

void context_add_pace(struct context *context, const struct access *access,
		      const struct device *device);

/* From 0, for a stream that thinks far longer than its bytes take to transfer, to 1. A hasty one
 * leaves the device no time in which a wrong guess is free. */
float context_haste(const struct context *context);

static inline void context_add(struct context *context, uint32_t unit)
{
	context->units[context->count++ % MAX_CONTEXT_UNITS] = unit;
}

/* Age 0 is the latest; it must be less than the count and MAX_CONTEXT_UNITS. */
static inline uint32_t context_unit(const struct context *context, uint32_t age)
{
	return context->units[(context->count - 1 - age) % MAX_CONTEXT_UNITS];
}

struct forecast {
	float *chance; /* by unit; 0 for all but the expected */
	uint32_t expected_count;
	uint32_t *expected; /* units, the soonest first */
	float match;	    /* from 0 to 1: the share of the context that the best path has */
	uint64_t work;	    /* the units and voters that it took looking at */

	uint8_t *popularity; /* by unit: its weight, in 255ths of the greatest */
	uint8_t *user_vote; /* parallel to the workload's users: what the unit counts for, in 255ths
			     */
	const struct parameter *parameters;
	double replan_units; /* it is to be made again after so many */

	const struct workload *workload; /* the predictor, in steps */
	struct workload *steps;		 /* owns that, unless it is the predictor itself */
	struct vote *votes;		 /* by requirement */
	GArray *voted, *leads;
};

void forecast_init(struct forecast *forecast, const struct workload *predictor,
		   const struct tuning *tuning);
void forecast_clear(struct forecast *forecast);

/* Replaces the previous forecast. It looks `most_units` back, which is at most MAX_CONTEXT_UNITS,
 * and about `horizon_bytes` ahead. */
void forecast_make(struct forecast *forecast, const struct context *context, uint32_t most_units,
		   double horizon_bytes);

/* How far to look ahead of a reader of that device. */
double forecast_horizon_bytes(const struct forecast *forecast, const struct device *device);

/* Marks a unit as being read right now, which is more than any chance. */
void forecast_insist(struct forecast *forecast, uint32_t unit);

#define BEING_READ 2.0F
/* Below this chance, a unit in a window was only taken along. */
#define EXPECTED_CHANCE 0.3F
