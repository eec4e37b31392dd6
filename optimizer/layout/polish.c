#include "optimizer/layout/polish.h"

#include "optimizer/layout/construct.h"
#include "optimizer/layout/copy_move.h"
#include "optimizer/layout/thin.h"

/* Copy/move knows what a copy gains, where the construction guesses; so it is left some of the
 * room for copies, and before each further cycle is given some back. */
#define BUILT_SHARE 0.9
#define KEPT_SHARE 0.95
#define ROUNDS 20
#define REBUILDS 3

void champion_offer(struct champion *champion, const struct problem *problem,
		    const struct layout *layout)
{
	double est = layout_est_real(problem, layout);

	if (est < champion->est) {
		layout_free(&champion->layout);
		*champion = (struct champion){ layout_clone(problem, layout), est };
	}
}

static uint64_t size_at_share(const struct polish *plan, double share)
{
	uint64_t unique = layout_size_limit(plan->problem, 1);

	return unique + (uint64_t)((double)(plan->size_limit - unique) * share);
}

/* Each requirement stands at the centre of its bytes; a shake shifts it by up to twice its span. */
static void rebuild(const struct polish *plan, struct layout *layout, uint64_t shake,
		    const struct search *search)
{
	const struct problem *problem = plan->problem;
	g_autofree uint64_t *offset = layout_offsets(problem, layout);
	g_autofree double *point = g_new(double, problem->requirement_count);
	struct layout rebuilt;

	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		double moment = 0;
		double size = 0;

		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++) {
			const uint64_t *start = &offset[layout->copy_used[i]];

			moment += (double)(start[1] - start[0]) * (double)(start[0] + start[1]) / 2;
			size += (double)(start[1] - start[0]);
		}
		point[r] = moment / size;
		if (shake) {
			struct ends ends = layout_ends(problem, layout, r);
			double shift = (double)scramble(scramble(shake) + r) * 0x1p-62 - 2;

			point[r] += shift * (double)(offset[ends.last + 1] - offset[ends.first]);
		}
	}

	g_autofree uint32_t *order = sorted_by_key(point, problem->requirement_count);
	uint64_t size = shake % 2 ? plan->size_limit : size_at_share(plan, BUILT_SHARE);

	if (construct_at(&rebuilt, problem, order, point, size, search)) {
		layout_free(layout);
		*layout = rebuilt;
	}
}

void polish(const struct polish *plan, struct layout *layout, struct champion *champion,
	    const struct search *search)
{
	const struct problem *problem = plan->problem;
	const struct copy_move_terms terms = {
		.size_limit = plan->size_limit,
		.work_limit = copy_move_work(problem, plan->effort),
	};
	uint64_t size_goal = size_at_share(plan, KEPT_SHARE);

	layout_relax(problem, layout, ROUNDS, search);
	champion_offer(champion, problem, layout);
	for (unsigned int turn = 0; turn < plan->rebuilds && !search_stopped(search); turn++) {
		rebuild(plan, layout, turn ? 0 : plan->shake, search);
		layout_relax(problem, layout, ROUNDS, search);
		champion_offer(champion, problem, layout);
	}
	for (unsigned int turn = 0; turn < plan->cycles && !search_stopped(search); turn++) {
		if (turn || !plan->shake)
			layout_thin(problem, layout, size_goal, search);
		copy_move(problem, layout, &terms, search);
		layout_relax(problem, layout, ROUNDS, search);
		champion_offer(champion, problem, layout);
	}
}

void layout_polish(const struct problem *problem, struct layout *layout, double redundancy,
		   unsigned int effort, const struct search *search)
{
	const struct polish plan = {
		.problem = problem,
		.size_limit = layout_size_limit(problem, redundancy),
		.rebuilds = REBUILDS,
		.cycles = 1,
		.effort = effort,
	};
	struct champion champion = NO_CHAMPION;

	polish(&plan, layout, &champion, search);
	layout_free(layout);
	*layout = champion.layout;
}
