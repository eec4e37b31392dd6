/* Finds the stretches of runs that repeat, by local alignment.
 *
 * A path is a sequence of units. Each stretch of a run either follows a path that there
 * is, in one direction or the other, or begins a new one. What it reads that the path lacks is put
 * in, so a path is the union of its passes in the order of reading. */
#pragma once

#include "optimizer/model/readings.h"

/* A unit in a path. */
struct waypoint {
	uint32_t unit, path, position;
	uint32_t earlier; /* the unit's waypoint in an earlier path, or NONE */
};

/* A stretch of a run, along a path. */
struct pass {
	uint32_t run;
	uint32_t first_reading, end_reading;
	uint32_t from, to; /* waypoints; the second lies before the first if it goes backwards */
	bool begins_path;
};

struct alignment {
	GArray *waypoints;
	GPtrArray *paths;      /* each an array of waypoints' numbers */
	GArray *passes;	       /* in the order of the readings */
	uint32_t *waypoint_of; /* by reading */
};

void alignment_init(struct alignment *alignment, struct readings *readings);
void alignment_clear(struct alignment *alignment);

static inline struct waypoint *waypoint_at(const struct alignment *alignment, uint32_t number)
{
	return &g_array_index(alignment->waypoints, struct waypoint, number);
}

static inline uint32_t path_length(const struct alignment *alignment, uint32_t path)
{
	return ((const GArray *)alignment->paths->pdata[path])->len;
}

static inline uint32_t path_unit(const struct alignment *alignment, uint32_t path,
				 uint32_t position)
{
	const GArray *waypoints = alignment->paths->pdata[path];

	return waypoint_at(alignment, g_array_index(waypoints, uint32_t, position))->unit;
}
