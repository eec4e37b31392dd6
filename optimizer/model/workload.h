/* What was learnt from a trace: requirements over a table of units, and what follows each. A layout
 * is made for one, and the prefetcher has one as its predictor. It does not change once it is
 * indexed, and any thread may then read it. */
#pragma once

#include "optimizer/model/units.h"

enum { CERTAIN = UINT8_MAX };
#define MAX_REQUIREMENT_WEIGHT 1e7F

struct successor {
	uint32_t requirement;
	float share; /* of the visits, those that went on this way */
};

struct workload {
	struct unit_table *units;
	uint32_t requirement_count;

	float *weight;
	uint32_t *first_read, *reads; /* a requirement's units, in the order of reading */
	uint8_t *chance; /* parallel to `reads`: that a visit needs the unit, of CERTAIN */
	uint32_t *first_successor;
	struct successor *successors; /* the likeliest first */

	/* From workload_index(): */
	uint32_t *first_predecessor;
	struct successor *predecessors; /* as if time ran backwards */
	uint32_t *first_user, *users;	/* a unit's requirements, the latest first */

	/* Of one that has just been learnt, since they are not saved: */
	struct workload *unpooled; /* owned: the same reads before any were pooled, or NULL */
	uint32_t median_runs;	   /* that have read a requirement, up to 64 */

	bool is_mapped; /* its arrays lie in the units' mapping */
};

/* These take a reference to the units. The second has room for so many, but no requirements yet. */
struct workload *workload_empty(struct unit_table *units);
struct workload *workload_new(struct unit_table *units, uint32_t requirements, uint32_t reads,
			      uint32_t successors);

/* The same reads, with each requirement cut into equal steps that follow one another, and of which
 * a visit reads about `most_units` or fewer. NULL if none has to be cut. */
struct workload *workload_in_steps(const struct workload *workload, uint32_t most_units);

/* Adds what was learnt of a part to a workload, without learning the rest again or merging any
 * requirements. `base_units` stands in for the base's table, unit by unit. A unit of the part is
 * either one of those or overlaps none. `part_units` (uint32_t) are given their new numbers. */
struct workload *workload_join(const struct workload *base, const struct unit_table *base_units,
			       const struct workload *part, GArray *part_units);

void workload_index(struct workload *workload);
void workload_free(struct workload *workload);
DEFINE_OWNED(workload)

static inline bool workload_unit_is_read(const struct workload *workload, uint32_t unit)
{
	return workload->first_user[unit] < workload->first_user[unit + 1];
}

/* NONE if nothing has followed it. */
static inline uint32_t workload_likeliest_successor(const struct workload *workload,
						    uint32_t requirement)
{
	const uint32_t *first = &workload->first_successor[requirement];

	return first[0] < first[1] ? workload->successors[first[0]].requirement : NONE;
}

/* Gives up to `count` files that are read after this one, in the latest requirement that has it and
 * the likeliest that follow. One may come twice. Returns how many there are. */
uint32_t workload_next_files(const struct workload *workload, uint32_t file, uint32_t *next,
			     uint32_t count);

/* learn.c: turns a history into requirements that repeat.
 *
 * Stretches of runs that resemble each other become one requirement: their union in the order of
 * reading, each unit with its chance. A requirement ends where runs join it or leave it, or where
 * nearly all of them pause. What is left of long runs is pooled: see pool.h. */

/* Learns from the first `visit_count` visits. Reads outside the units are ignored. It takes a
 * reference to the units. */
struct workload *workload_learn(const struct trace *trace, uint32_t visit_count,
				struct unit_table *units);
