/* The layout problem, and a solution to it.
 *
 * unit         something that is read as a whole; sizes vary
 * requirement  units that are read together, with a weight
 * layout       a sequence of copies of units, and for each requirement the copies it uses
 * span         the size of everything from a requirement's first copy to its last, both counted
 * EST          the weighted sum of spans
 * gap          what lies between two copies of a requirement that are neighbours by address
 * run          as many of a requirement's copies as follow each other with no gap of a seek or more
 * cost         the weighted sum of what each requirement reads: its units, and for each gap its
 *              size or a seek, whichever is less. With an infinite seek and no dataset, it
 *              is EST. */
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
	uint64_t seek_size; /* the gap that costs as much as a seek; 0 is infinite */
	/* NULL, or where each unit lies in the dataset, which then is a copy that takes no room.
	 * Units do not overlap there, and end below HOME_LIMIT. Reading both the dataset and the
	 * store costs one seek more; for an infinite seek, that is the length of the dataset. */
	const uint64_t *home;
};

#define HOME_LIMIT (UINT64_C(1) << 60)

/* A reference is one requirement's use of one unit: an index into `units`. */
static inline uint32_t problem_reference_count(const struct problem *problem)
{
	return problem->first[problem->requirement_count];
}

static inline uint32_t problem_length(const struct problem *problem, uint32_t requirement)
{
	return problem->first[requirement + 1] - problem->first[requirement];
}

uint64_t problem_requirement_size(const struct problem *problem, uint32_t requirement);

/* The number of units in the longest requirement. */
uint32_t longest_requirement(const struct problem *problem);

/* Gives `grouped`, whose units are groups of the problem's, the same requirements in new arrays.
 * A requirement needs a group if it needs any member. */
void problem_group_units(struct problem *grouped, const struct problem *problem,
			 const uint32_t *group_of);

/* Frees the arrays, for whoever allocated them all. */
void problem_clear(struct problem *problem);

/* In place of a position: the reference reads the dataset's copy. */
#define FROM_DATASET UINT32_MAX

/* The store. Owns its arrays. Without a dataset, every unit that is read has a copy. */
struct layout {
	uint32_t copy_count;
	uint32_t *unit_at;   /* the unit at each position */
	uint32_t *copy_used; /* parallel to problem.units: the position read, or FROM_DATASET */
};

/* One copy of each unit, in exactly this order. */
struct layout layout_from_order(const struct problem *problem, const uint32_t *order);
struct layout layout_clone(const struct problem *problem, const struct layout *layout);

/* Leaves the layout empty, and accepts an empty one. */
void layout_free(struct layout *layout);

/* Where each copy starts, and where the last one ends, in a new array. */
uint64_t *layout_offsets(const struct problem *problem, const struct layout *layout);

/* The size of all copies together. */
uint64_t layout_size(const struct problem *problem, const struct layout *layout);

/* The largest size within a redundancy, which is at least 1. */
uint64_t layout_size_limit(const struct problem *problem, double redundancy);

/* Ends a search early. It is asked often, from any thread; NULL never stops. */
struct stop {
	bool (*requested)(void *context);
	void *context;
};

static inline bool stop_requested(const struct stop *stop)
{
	return stop && stop->requested(stop->context);
}
