/* The cost of reading copies in one address space, in which the store lies far after the dataset.
 * The seek between the two is then a gap like any other. */
#pragma once

#include "optimizer/layout/search.h"

#define STORE_START ((int64_t)(2 * HOME_LIMIT))

struct seek {
	int64_t reach; /* the shortest gap that is a seek */
	int64_t cost;
};

struct seek seek_of(const struct problem *problem);

static inline int64_t gap_cost(struct seek seek, int64_t gap)
{
	return gap < seek.reach ? gap : seek.cost;
}

/* A copy, as no more than where it lies. */
struct located {
	int64_t start;
	uint32_t size;
	uint32_t id; /* the caller's */
};

static inline int64_t located_end(const struct located *located)
{
	return located->start + located->size;
}

/* By start, and quickly if they are nearly in order. `spare` has room for as many. */
void located_sort(struct located *located, struct located *spare, size_t count);

/* What the gaps between sorted copies cost. */
int64_t located_gap_cost(struct seek seek, const struct located *located, size_t count);

/* The number of units in the longest requirement. */
uint32_t longest_requirement(const struct problem *problem);
