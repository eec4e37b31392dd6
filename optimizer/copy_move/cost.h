/* What a layout costs: EST, the papers' weighted sum of spans, and its extension to a disk, on
 * which no gap costs more than a seek. problem.h defines both. */
#pragma once

#include "optimizer/search.h"

/* The positions of a requirement's first and last copies. */
struct ends {
	uint32_t first;
	uint32_t last;
};

/* Ends and EST are only for layouts that do not read the dataset. */
struct ends layout_ends(const struct problem *problem, const struct layout *layout,
			uint32_t requirement);

/* The papers' equation 1. It never overflows, and is exact up to 2^53. */
double layout_est(const struct problem *problem, const struct layout *layout);

/* What one reading of each requirement costs, under the problem's seek and with its dataset, in a
 * new array. */
uint64_t *layout_costs(const struct problem *problem, const struct layout *layout);

/* The weighted sum of layout_costs(). It is exact up to 2^53. */
double layout_cost(const struct problem *problem, const struct layout *layout);

/* All copies share one address space, in which the store lies far after the dataset. The seek
 * between the two is then a gap like any other. */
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
