/* Plays visits through the planner against a model of the devices, to judge a layout. */
#pragma once

#include "optimizer/planning/planner.h"
#include "optimizer/problem.h"

/* A wait that a person notices: a frame or two. */
#define HITCH_S 25e-3

struct replay {
	const struct trace *trace;
	uint32_t first_visit; /* plays from here to the end, each stream alone and from cold */
	uint32_t file_count;
	const uint64_t *file_bytes; /* by the trace's files */
	struct planner_setup setup;
	bool one_device; /* the store and the dataset take turns on the same one */
	const struct stop *stop;
};

struct replay_result {
	double stall_s;
	double hitch_s; /* of that, what visits waited beyond HITCH_S, unless to load */
	uint64_t seeks, bytes_read;
};

/* `file_in_workload` maps the trace's files to the workload's, or to NONE; NULL if they are the
 * same. `segment_lost` may be NULL. */
struct replay_result replay_run(const struct replay *replay, const struct workload *workload,
				const struct store_map *map, const uint32_t *file_in_workload,
				const bool *segment_lost);

/* The same visits with no planner at all: each read goes to the dataset as it comes. */
struct replay_result replay_bare(const struct replay *replay);

/* The share of the waiting that is saved. */
static inline double replay_gain(double before_s, double after_s)
{
	return before_s > 0 ? 1 - after_s / before_s : 0;
}
