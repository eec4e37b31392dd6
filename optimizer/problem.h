/* The layout problem, and a solution to it.
 *
 * unit         something that is read as a whole; sizes vary
 * requirement  units that are read together, with a weight
 * layout       a sequence of copies of units, and for each requirement the copies it uses
 * span         the size of everything from a requirement's first copy to its last, both counted
 * EST          the weighted sum of spans
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Borrowed arrays. Requirement r is units[first[r]] to units[first[r + 1] - 1], in the order
 * of reading; it has at least one unit, and none twice. A unit may be in no requirement. */
struct problem {
	uint32_t unit_count;
	uint32_t requirement_count;
	const uint32_t *unit_size; /* each at least 1 */
	const uint32_t *weight;	   /* each at least 1 */
	const uint32_t *first;	   /* requirement_count + 1 entries */
	const uint32_t *units;
};

/* A reference is one requirement's use of one unit: an index into `units`. */
static inline uint32_t problem_reference_count(const struct problem *problem)
{
	return problem->first[problem->requirement_count];
}

/* Owns its arrays. Every unit has at least one copy. */
struct layout {
	uint32_t copy_count;
	uint32_t *unit_at;   /* the unit at each position */
	uint32_t *copy_used; /* parallel to problem.units: the position that is read */
};

/* Ends a search early. It is asked often, from any thread; NULL never stops. */
struct stop {
	bool (*requested)(void *context);
	void *context;
};

static inline bool stop_requested(const struct stop *stop)
{
	return stop && stop->requested(stop->context);
}
