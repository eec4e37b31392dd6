/* The best layout within a size.
 *
 * A heuristic that is run afresh for each budget will sometimes do worse with more. So the search
 * climbs a ladder of sizes that depends on the problem alone. At each rung it keeps the better of a
 * fresh construction and the layout from the rung below, carried upward. What is left of the budget
 * above the last rung goes to the first steps of that same carrying. Thus a run with more budget
 * passes through every layout that a run with less could return.
 */
#include "optimizer/layout/construct.h"
#include "optimizer/layout/copy_move.h"
#include "optimizer/layout/polish.h"
#include "optimizer/layout/twins.h"

/* Past the last, each rung is twice the one before. */
static const double rungs[] = { 1, 1.1, 1.25, 1.5, 1.75, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 12, 16 };

/* The smaller the problem, the more passes over it are cheap. */
static const struct diligence {
	uint32_t most_references;
	unsigned int rung_parts; /* rungs are divided into so many */
	unsigned int shakes;
	unsigned int rebuilds;
	unsigned int cycles;
	unsigned int effort;
} diligences[] = {
	{ 200, 4, 16, 1, 2, 400 },	/* a handful of units */
	{ 4000, 2, 4, 2, 3, 400 },	/* hundreds */
	{ 200000, 1, 0, 3, 3, 120 },	/* tens of thousands */
	{ 1000000, 1, 0, 3, 2, 80 },	/* hundreds of thousands */
	{ UINT32_MAX, 1, 0, 2, 1, 60 }, /* millions */
};

/* Up to this many references, copy/move alone is a candidate too. */
#define FEW_REFERENCES 20000
#define TRIAL_ROUNDS 20
/* Enough to fill the room between two rungs. */
#define CARRY_EFFORT 400
/* For each start, under a finite seek. */
#define SEEK_EFFORT 1000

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
	bool fresh;
	struct champion best;
};

static double rung_redundancy(unsigned int rung)
{
	unsigned int last = G_N_ELEMENTS(rungs) - 1;

	return rung <= last ? rungs[rung] : ldexp(rungs[last], (int)(rung - last));
}

static uint64_t rung_size(const struct climb *climb, unsigned int part)
{
	unsigned int parts = climb->diligence->rung_parts;
	double below = rung_redundancy(part / parts);
	double above = rung_redundancy(part / parts + 1);

	return layout_size_limit(climb->problem, below + (above - below) * (part % parts) / parts);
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

/* What there is to carry to the first rung. */
static struct layout best_single_order(const struct climb *climb, const struct search *search)
{
	const struct problem *problem = climb->problem;
	g_autofree uint32_t *bisection = order_by_bisection(problem, search);
	g_autofree uint32_t *numerical = order_numerical(problem);
	const uint32_t *order[] = { numerical, climb->first_touch, bisection };
	struct champion best = NO_CHAMPION;

	for (size_t i = 0; i < G_N_ELEMENTS(order); i++) {
		struct layout layout = layout_from_order(problem, order[i]);

		layout_relax(problem, &layout, TRIAL_ROUNDS, search);
		champion_offer(&best, problem, &layout);
		layout_free(&layout);
	}
	return best.layout;
}

static void run_attempt(void *argument, const struct search *search)
{
	struct attempt *attempt = argument;
	const struct climb *climb = attempt->climb;
	const struct problem *problem = climb->problem;
	const struct diligence *diligence = climb->diligence;
	struct polish plan = {
		.problem = problem,
		.size_limit = attempt->size_limit,
		.rebuilds = attempt->fresh ? diligence->rebuilds : 0,
		.cycles = diligence->cycles,
		.effort = diligence->effort,
	};
	struct layout layout;

	if (attempt->fresh) {
		layout = construct_in_order(problem, climb->requirement_order, plan.size_limit,
					    search);
	} else if (isinf(climb->best.est)) {
		layout = best_single_order(climb, search);
	} else {
		layout = layout_clone(problem, &climb->best.layout);
		carry_upward(climb, &layout, plan.size_limit, search);
		plan.cycles--;
	}
	polish(&plan, &layout, &attempt->best, search);
	plan.rebuilds = diligence->rebuilds;
	for (unsigned int shake = 1; shake <= diligence->shakes; shake++) {
		layout_free(&layout);
		layout = layout_clone(problem, &attempt->best.layout);
		plan.shake = (plan.size_limit << 1 | attempt->fresh) << 8 | shake;
		polish(&plan, &layout, &attempt->best, search);
	}
	layout_free(&layout);
}

/* Takes over the challenger's layout, or frees it. */
static void keep_better(struct champion *champion, struct champion *challenger)
{
	if (challenger->est < champion->est) {
		layout_free(&champion->layout);
		*champion = *challenger;
	} else {
		layout_free(&challenger->layout);
	}
}

static void climb_to_rung(struct climb *climb, uint64_t size_limit, const struct search *search)
{
	struct attempt carried = { climb, size_limit, false, NO_CHAMPION };
	struct attempt fresh = { climb, size_limit, true, NO_CHAMPION };

	search_both(search, run_attempt, &carried, &fresh);
	keep_better(&climb->best, &carried.best);
	keep_better(&climb->best, &fresh.best);
}

/* No EST is lower than with each requirement in one piece. Nor is more size ever needed for that
 * than a piece for each, and a copy of each unit that is in none. */
struct ideal {
	double est;
	uint64_t size;
};

static struct ideal ideal_of(const struct problem *problem)
{
	g_autofree bool *used = g_new0(bool, problem->unit_count);
	struct ideal ideal = { 0, layout_size_limit(problem, 1) };

	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		uint64_t size = 0;

		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++) {
			uint32_t unit = problem->units[i];

			size += problem->unit_size[unit];
			ideal.size += used[unit] ? problem->unit_size[unit] : 0;
			used[unit] = true;
		}
		ideal.est += (double)size * problem->weight[r];
	}
	return ideal;
}

static void climb_ladder(struct climb *climb, uint64_t size_limit, double ideal_est,
			 const struct search *search)
{
	uint64_t reached = 0;

	for (unsigned int part = 0; rung_size(climb, part) <= size_limit; part++) {
		if (climb->best.est <= ideal_est || search_stopped(search))
			return;
		if (rung_size(climb, part) > reached) {
			reached = rung_size(climb, part);
			climb_to_rung(climb, reached, search);
		}
	}
	if (reached < size_limit) {
		carry_upward(climb, &climb->best.layout, size_limit, search);
		climb->best.est = layout_est_real(climb->problem, &climb->best.layout);
	}
}

static struct layout best_of_groups(struct twins *twins, uint64_t size_limit,
				    const struct search *search)
{
	const struct problem *problem = &twins->problem;
	g_autofree uint32_t *first_touch = order_first_touch(problem);
	g_autofree uint32_t *bisection = order_requirements(problem, search);

	twins_renumber(twins, bisection);

	g_autofree uint32_t *order = numbers_below(problem->requirement_count);
	struct climb climb = { problem, diligences, order, first_touch, NO_CHAMPION };
	struct attempt shortcut = { &climb, size_limit, true, NO_CHAMPION };
	struct ideal ideal = ideal_of(problem);

	if (size_limit >= ideal.size || search_stopped(search))
		return construct_in_order(problem, order, size_limit, search);
	while (problem_reference_count(problem) > climb.diligence->most_references)
		climb.diligence++;
	/* A search that may be stopped must not be caught with its budget unspent. */
	if (search->stop)
		run_attempt(&shortcut, search);
	climb_ladder(&climb, size_limit, ideal.est, search);
	if (search_stopped(search))
		keep_better(&climb.best, &shortcut.best);
	else
		layout_free(&shortcut.best.layout);
	return climb.best.layout;
}

/* Copy/move alone does no worse with more budget either, so the better of the two does not. */
static void try_copy_move(const struct problem *problem, struct layout *best, double redundancy,
			  const struct search *search)
{
	g_autofree uint32_t *order = order_numerical(problem);
	struct champion champion = { *best, layout_est_real(problem, best) };
	struct layout layout = layout_from_order(problem, order);

	layout_copy_move(problem, &layout, redundancy, search);

	champion_offer(&champion, problem, &layout);
	layout_free(&layout);
	*best = champion.layout;
}

static struct layout best_by_est(const struct problem *problem, double redundancy,
				 const struct search *search)
{
	struct twins twins;

	if (!twins_find(&twins, problem, search))
		return layout_as_touched(problem);

	struct layout grouped =
		best_of_groups(&twins, layout_size_limit(problem, redundancy), search);
	struct layout layout = twins_expand(&twins, problem, &grouped);

	layout_free(&grouped);
	twins_destroy(&twins);
	if (problem_reference_count(problem) <= FEW_REFERENCES)
		try_copy_move(problem, &layout, redundancy, search);
	return layout;
}

/* Improves a start by copy/move, and keeps the cheaper of it and the best, which may be empty. */
static void try_start(const struct problem *problem, struct layout *best, struct layout start,
		      double redundancy, const struct search *search)
{
	layout_refine(problem, &start, redundancy, SEEK_EFFORT, search);
	if (best->copy_used && layout_cost(problem, best) <= layout_cost(problem, &start)) {
		layout_free(&start);
	} else {
		layout_free(best);
		*best = start;
	}
}

struct layout layout_best(const struct problem *problem, double redundancy,
			  const struct search *search)
{
	struct problem plain = *problem;

	if (!problem->seek_size && !problem->home)
		return best_by_est(problem, redundancy, search);

	g_autofree uint32_t *order = order_numerical(problem);
	struct layout best = { 0 };

	/* The quickest start comes first, in case the search is stopped. The second leaves all the
	 * room to copies that save seeks. */
	plain.seek_size = 0;
	plain.home = NULL;
	try_start(problem, &best, layout_from_order(problem, order), redundancy, search);
	try_start(problem, &best, best_by_est(&plain, 1, search), redundancy, search);
	if (redundancy > 1)
		try_start(problem, &best, best_by_est(&plain, redundancy, search), redundancy,
			  search);
	return best;
}
