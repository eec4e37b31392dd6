/* The best layout within a size.
 *
 * A heuristic that is run afresh for each budget will sometimes do worse with more. So the search
 * climbs a ladder of sizes that depends on the problem alone. At each rung it keeps the better of a
 * fresh construction and the layout from the rung below, carried upward. What is left of the budget
 * above the last rung goes to the first steps of that same carrying. Thus a run with more budget
 * passes through every layout that a run with less could return.
 */
#include "optimizer/solve/best.h"

#include <math.h>

#include "optimizer/copy_move/copy_move.h"
#include "optimizer/layout/order.h"
#include "optimizer/solve/methods.h"

/* Past the last, each rung is twice the one before. */
static const double rungs[] = { 1, 1.1, 1.25, 1.5, 1.75, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 12, 16 };

/* The smaller the problem, the more passes over it are cheap. */
static const struct diligence {
	uint32_t most_references;
	unsigned int rung_parts; /* rungs are divided into so many */
	unsigned int shakes; /* further tries at a rung, from the best so far with random shifts */
	unsigned int rebuilds; /* of the construction, each from where the requirements then are */
	unsigned int cycles;   /* of dropping the least useful copies and making better ones */
	unsigned int effort;   /* of copy/move, in each cycle */
} diligences[] = {
	{ 200, 4, 16, 1, 2, 400 },	/* a handful of units */
	{ 4000, 2, 4, 2, 3, 400 },	/* hundreds */
	{ 200000, 1, 0, 3, 3, 120 },	/* tens of thousands */
	{ 1000000, 1, 0, 3, 2, 80 },	/* hundreds of thousands */
	{ UINT32_MAX, 1, 0, 2, 1, 60 }, /* millions */
};

/* Up to this many references, copy/move alone is a candidate too. */
#define FEW_REFERENCES 20000
#define RELAX_ROUNDS 20
/* Copy/move knows what a copy gains, where the construction guesses; so it is left some of the
 * room for copies, and before each further cycle is given some back. */
#define BUILT_SHARE 0.9
#define KEPT_SHARE 0.95
/* Enough to fill the room between two rungs. */
#define CARRY_EFFORT 400
/* For each start, under a finite seek. */
#define SEEK_EFFORT 1000

/* The best layout seen so far. */
struct champion {
	struct layout layout;
	double cost; /* infinity while there is none */
};

#define NO_CHAMPION ((struct champion){ .cost = INFINITY })

struct climb {
	const struct problem *problem;
	const struct diligence *diligence;
	const uint32_t *requirement_order;
	const uint32_t *first_touch; /* by the requirements as they came */
	struct champion best;	     /* of the rungs so far */
};

/* One of the two ways to reach a rung. */
struct attempt {
	const struct climb *climb;
	uint64_t size_limit;
	bool is_fresh;
	struct champion best;
};

/* Takes over the challenger's layout if it is strictly better, and frees the loser's. */
static void keep_better(struct champion *champion, struct champion challenger)
{
	bool wins = challenger.cost < champion->cost;

	layout_free(wins ? &champion->layout : &challenger.layout);
	if (wins)
		*champion = challenger;
}

static double rung_redundancy(unsigned int rung)
{
	unsigned int last = G_N_ELEMENTS(rungs) - 1;

	return rung <= last ? rungs[rung] : ldexp(rungs[last], (int)(rung - last));
}

static void carry_upward(const struct climb *climb, struct layout *layout, uint64_t size_limit,
			 const struct search *search)
{
	const struct copy_move_terms terms = {
		.size_limit = size_limit,
		.work_limit = copy_move_work(climb->problem, CARRY_EFFORT),
		.end_when_full = true,
	};

	copy_move(climb->problem, layout, &terms, search);
}

/* Relaxes the layout, and notes a copy of it if it is then the attempt's best. */
static void relax_and_offer(struct attempt *attempt, struct layout *layout,
			    const struct search *search)
{
	const struct problem *problem = attempt->climb->problem;

	layout_relax(problem, layout, RELAX_ROUNDS, search);

	double est = layout_est(problem, layout);

	if (est < attempt->best.cost)
		keep_better(&attempt->best,
			    (struct champion){ layout_clone(problem, layout), est });
}

/* Takes the layout through every way to improve it. It may get worse, so each stage is offered. */
static void polish(struct attempt *attempt, struct layout layout, unsigned int rebuilds,
		   unsigned int cycles, uint64_t shake, const struct search *search)
{
	const struct problem *problem = attempt->climb->problem;
	const struct copy_move_terms terms = {
		.size_limit = attempt->size_limit,
		.work_limit = copy_move_work(problem, attempt->climb->diligence->effort),
	};
	uint64_t unique = layout_size_limit(problem, 1);
	double room = (double)(attempt->size_limit - unique);

	relax_and_offer(attempt, &layout, search);
	for (unsigned int turn = 0; turn < rebuilds && !search_stopped(search); turn++) {
		uint64_t seed = turn ? 0 : shake;
		uint64_t size =
			seed % 2 ? attempt->size_limit : unique + (uint64_t)(room * BUILT_SHARE);

		construct_again(problem, &layout, size, seed, search);
		relax_and_offer(attempt, &layout, search);
	}
	for (unsigned int turn = 0; turn < cycles && !search_stopped(search); turn++) {
		if (turn || !shake)
			layout_thin(problem, &layout, unique + (uint64_t)(room * KEPT_SHARE),
				    search);
		copy_move(problem, &layout, &terms, search);
		relax_and_offer(attempt, &layout, search);
	}
	layout_free(&layout);
}

static void run_attempt(void *argument, const struct search *search)
{
	struct attempt *attempt = argument;
	const struct climb *climb = attempt->climb;
	const struct problem *problem = climb->problem;
	unsigned int rebuilds = climb->diligence->rebuilds, cycles = climb->diligence->cycles;
	struct layout layout;

	if (attempt->is_fresh) {
		layout = construct_in_order(problem, climb->requirement_order, attempt->size_limit,
					    search);
	} else if (isinf(climb->best.cost)) {
		/* There is no rung below the first, so the best plain order is carried to it. */
		g_autofree uint32_t *bisection = order_by_bisection(problem, search);
		g_autofree uint32_t *numerical = order_numerical(problem);
		const uint32_t *order[] = { numerical, climb->first_touch, bisection };
		struct attempt orders = { climb, .best = NO_CHAMPION };

		for (size_t i = 0; i < G_N_ELEMENTS(order); i++) {
			layout = layout_from_order(problem, order[i]);
			relax_and_offer(&orders, &layout, search);
			layout_free(&layout);
		}
		layout = orders.best.layout;
	} else {
		layout = layout_clone(problem, &climb->best.layout);
		carry_upward(climb, &layout, attempt->size_limit, search);
		cycles--;
	}
	polish(attempt, layout, attempt->is_fresh ? rebuilds : 0, cycles, 0, search);
	for (unsigned int shake = 1; shake <= climb->diligence->shakes; shake++)
		polish(attempt, layout_clone(problem, &attempt->best.layout), rebuilds, cycles,
		       (attempt->size_limit << 1 | attempt->is_fresh) << 8 | shake, search);
}

static void climb_ladder(struct climb *climb, uint64_t size_limit, double ideal_est,
			 const struct search *search)
{
	unsigned int parts = climb->diligence->rung_parts;
	uint64_t reached = 0;

	for (unsigned int part = 0;; part++) {
		double below = rung_redundancy(part / parts),
		       above = rung_redundancy(part / parts + 1);
		uint64_t size = layout_size_limit(climb->problem,
						  below + (above - below) * (part % parts) / parts);
		struct attempt carried = { climb, size, false, NO_CHAMPION };
		struct attempt fresh = { climb, size, true, NO_CHAMPION };

		if (size > size_limit)
			break;
		if (climb->best.cost <= ideal_est || search_stopped(search))
			return;
		if (size <= reached)
			continue;
		search_both(search, run_attempt, &carried, &fresh);
		keep_better(&climb->best, carried.best);
		keep_better(&climb->best, fresh.best);
		reached = size;
	}
	if (reached < size_limit) {
		carry_upward(climb, &climb->best.layout, size_limit, search);
		climb->best.cost = layout_est(climb->problem, &climb->best.layout);
	}
}

static struct layout best_of_groups(struct twins *twins, uint64_t size_limit,
				    const struct search *search)
{
	const struct problem *problem = &twins->problem;
	g_autofree uint32_t *first_touch = order_first_touch(problem);
	g_autofree uint32_t *bisection = order_requirements(problem, search);
	g_autofree uint32_t *order = numbers_below(problem->requirement_count);
	g_autofree bool *is_used = g_new0(bool, problem->unit_count);
	struct climb climb = { problem, diligences, order, first_touch, NO_CHAMPION };
	struct attempt shortcut = { &climb, size_limit, true, NO_CHAMPION };
	uint64_t ideal_size = layout_size_limit(problem, 1);
	double ideal_est = 0;

	twins_renumber(twins, bisection);
	/* No EST is lower than with each requirement in one piece. Nor is more size ever needed for
	 * that than a piece for each, and a copy of each unit that is in none. */
	for (uint32_t r = 0; r < problem->requirement_count; r++)
		ideal_est += (double)problem_requirement_size(problem, r) * problem->weight[r];
	for (uint32_t i = 0; i < problem_reference_count(problem); i++) {
		ideal_size +=
			is_used[problem->units[i]] ? problem->unit_size[problem->units[i]] : 0;
		is_used[problem->units[i]] = true;
	}
	if (size_limit >= ideal_size || search_stopped(search))
		return construct_in_order(problem, order, size_limit, search);
	while (problem_reference_count(problem) > climb.diligence->most_references)
		climb.diligence++;
	/* A search that may be stopped must not be caught with its budget unspent. */
	if (search->stop)
		run_attempt(&shortcut, search);
	climb_ladder(&climb, size_limit, ideal_est, search);
	if (search_stopped(search))
		keep_better(&climb.best, shortcut.best);
	else
		layout_free(&shortcut.best.layout);
	return climb.best.layout;
}

static struct layout best_by_est(const struct problem *problem, double redundancy,
				 const struct search *search)
{
	struct twins twins;

	if (!twins_find(&twins, problem, search)) {
		g_autofree uint32_t *order = order_first_touch(problem);

		return layout_from_order(problem, order);
	}

	struct layout grouped =
		best_of_groups(&twins, layout_size_limit(problem, redundancy), search);
	struct champion best = { .layout = twins_expand(&twins, problem, &grouped) };

	layout_free(&grouped);
	twins_destroy(&twins);
	/* Copy/move alone does no worse with more budget either, so the better of the two does not.
	 */
	if (problem_reference_count(problem) <= FEW_REFERENCES) {
		struct layout plain = layout_by_copy_move(problem, redundancy, search);

		best.cost = layout_est(problem, &best.layout);
		keep_better(&best, (struct champion){ plain, layout_est(problem, &plain) });
	}
	return best.layout;
}

struct layout layout_by_copy_move(const struct problem *problem, double redundancy,
				  const struct search *search)
{
	g_autofree uint32_t *order = order_numerical(problem);
	struct layout layout = layout_from_order(problem, order);

	layout_copy_move(problem, &layout, redundancy, search);
	return layout;
}

struct layout layout_best(const struct problem *problem, double redundancy,
			  const struct search *search)
{
	if (!problem->seek_size && !problem->home)
		return best_by_est(problem, redundancy, search);

	g_autofree uint32_t *order = order_numerical(problem);
	struct champion best = NO_CHAMPION;
	struct problem plain = *problem;

	plain.seek_size = 0;
	plain.home = NULL;
	/* The quickest start comes first, in case the search is stopped. The second leaves all the
	 * room to copies that save seeks, and the third spends it on EST. */
	for (int start = 0; start < (redundancy > 1 ? 3 : 2); start++) {
		struct layout layout =
			start ? best_by_est(&plain, start == 1 ? 1 : redundancy, search)
			      : layout_from_order(problem, order);

		layout_refine(problem, &layout, redundancy, SEEK_EFFORT, search);
		keep_better(&best, (struct champion){ layout, layout_cost(problem, &layout) });
	}
	return best.layout;
}
