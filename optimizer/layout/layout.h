/* The layout optimizer.
 *
 * Every function may be called from any thread, and none fails. The same arguments give the same
 * result whatever the number of threads. A search that is stopped returns soon, with a valid
 * result that is only less good. The caller owns what is returned: g_free() an order, and
 * layout_free() a layout. Units in no requirement come last, in numerical order.
 *
 * Ends and EST are only for layouts that do not read the dataset. Orders, the construction and
 * relaxation aim at EST, whatever the seek. copy_move.h has copy/move with all its
 * terms. */
#pragma once

#include "optimizer/problem.h"

/* How a search may run. */
struct search {
	const struct stop *stop; /* may be NULL */
	unsigned int threads;	 /* at most this many, the caller's included; 0 is as 1 */
};

/* Measures */

/* The positions of a requirement's first and last copies. */
struct ends {
	uint32_t first;
	uint32_t last;
};

struct ends layout_ends(const struct problem *problem, const struct layout *layout,
			uint32_t requirement);

/* Where each copy starts, and where the last one ends, in a new array. */
uint64_t *layout_offsets(const struct problem *problem, const struct layout *layout);

/* Exact, or UINT64_MAX if it does not fit. */
uint64_t layout_est(const struct problem *problem, const struct layout *layout);

/* Never overflows, and is exact up to 2^53: the one to compare layouts by. */
double layout_est_real(const struct problem *problem, const struct layout *layout);

/* What one reading of a requirement takes, under the problem's seek and with its dataset. */
struct reading {
	uint64_t cost;
	uint32_t run_count;
};

/* By requirement, in a new array. */
struct reading *layout_readings(const struct problem *problem, const struct layout *layout);

/* Their weighted sum. It is exact up to 2^53. */
double layout_cost(const struct problem *problem, const struct layout *layout);

/* The size of all copies together. */
uint64_t layout_size(const struct problem *problem, const struct layout *layout);

/* The largest size within a redundancy, which is at least 1. */
uint64_t layout_size_limit(const struct problem *problem, double redundancy);

/* Orders: permutations of the units. */

/* The dataset's order, closed up over the units in no requirement. */
uint32_t *order_numerical(const struct problem *problem);

/* Each unit where a requirement first asks for it. */
uint32_t *order_first_touch(const struct problem *problem);

/* Cache-oblivious: at every scale, few requirements reach from one half into the other. */
uint32_t *order_by_bisection(const struct problem *problem, const struct search *search);

/* A permutation of the requirements, in which those that share units are close. */
uint32_t *order_requirements(const struct problem *problem, const struct search *search);

/* Layouts */

/* One copy of each unit, in exactly this order. */
struct layout layout_from_order(const struct problem *problem, const uint32_t *order);

/* A store of exactly these copies, in which units may repeat or be missing. Each requirement takes
 * the cheapest copies that it finds, there or in the dataset. If there is no dataset, the missing
 * units that are read are appended. */
struct layout layout_from_sequence(const struct problem *problem, const uint32_t *unit_at,
				   uint32_t count, const struct search *search);

/* Puts each unit among its users, and spends the redundancy on the widest gaps between them.
 * One order of the requirements serves every redundancy. */
struct layout layout_construct(const struct problem *problem, const uint32_t *requirement_order,
			       double redundancy, const struct search *search);

/* Reorders the copies of any layout, all at once and each round in a pass over the references.
 * It gets past much of what stops copy/move. EST never rises, and the size stays. */
void layout_relax(const struct problem *problem, struct layout *layout, unsigned int rounds,
		  const struct search *search);

/* Effort is about the number of passes over the references that a refinement may cost. */
#define EFFORT_QUICK 40
#define EFFORT_THOROUGH 400

/* Improves any layout that is within the redundancy, by moving and copying units and runs of
 * them. The cost never rises. */
void layout_refine(const struct problem *problem, struct layout *layout, double redundancy,
		   unsigned int effort, const struct search *search);

/* The same with every means: relaxation, the construction again from where the requirements have
 * come to lie, and copy/move with this effort. Little of the first order may be left. */
void layout_polish(const struct problem *problem, struct layout *layout, double redundancy,
		   unsigned int effort, const struct search *search);

/* Copy/move alone, until no step gains or the redundancy is spent. Under EST, a step is a unit. */
void layout_copy_move(const struct problem *problem, struct layout *layout, double redundancy,
		      const struct search *search);

/* The lowest cost that the optimizer can find, for much more time than the pieces above take.
 * Under EST and unless it is stopped, more redundancy never gives a higher one. */
struct layout layout_best(const struct problem *problem, double redundancy,
			  const struct search *search);

struct layout layout_clone(const struct problem *problem, const struct layout *layout);

/* Leaves the layout empty, and accepts an empty one. */
void layout_free(struct layout *layout);
