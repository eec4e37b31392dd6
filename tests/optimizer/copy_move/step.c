#include "optimizer/copy_move/span_draft.h"

#include <math.h>

#include "tests/optimizer/sample.h"

/* The papers' linear search: what it costs to put the run into the gap before each position of
 * its requirement's span, less what the span then loses. */
static double cost_at_gap(const struct problem *problem, const struct layout *layout,
			  struct run run, uint32_t gap)
{
	g_autofree uint64_t *offset = layout_offsets(problem, layout);
	g_autofree bool *mine = g_new0(bool, layout->copy_count);
	struct ends span = layout_ends(problem, layout, run.requirement);
	int inward = run.end == END_LOW ? 1 : -1;
	uint32_t at = run.end == END_LOW ? span.first : span.last;
	double size = 0, cover = 0;

	for (uint32_t i = problem->first[run.requirement]; i < problem->first[run.requirement + 1];
	     i++)
		mine[layout->copy_used[i]] = true;
	for (uint32_t taken = 0; taken < run.length; at += inward) {
		taken += mine[at];
		size += mine[at] ? offset[at + 1] - offset[at] : 0;
	}
	if (run.end == END_LOW ? gap < at || gap > span.last + 1 : gap > at + 1 || gap < span.first)
		return INFINITY;
	while (!mine[at])
		at += inward;
	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		struct ends other = layout_ends(problem, layout, r);

		if (r == run.requirement || (other.first < gap && gap <= other.last))
			cover += problem->weight[r];
	}

	double stretch = inward * ((double)offset[at + (run.end == END_HIGH)] - offset[gap]);

	return size * cover + problem->weight[run.requirement] * fmax(stretch, 0);
}

static void assert_best_gap(const struct problem *problem, const struct layout *layout,
			    const struct step *step)
{
	g_autofree uint64_t *offset = layout_offsets(problem, layout);
	double least = INFINITY, chosen = NAN;

	for (uint32_t gap = 0; gap <= layout->copy_count; gap++) {
		double cost = cost_at_gap(problem, layout, step->run, gap);

		least = fmin(least, cost);
		if ((int64_t)offset[gap] == step->gap.place.offset)
			chosen = cost;
	}
	if (chosen != least || isinf(least))
		cr_assert_fail("the gap costs %g, and the best %g", chosen, least);
}

/* Takes steps of any length and kind, whether they gain or lose. */
static void take_random_steps(uint32_t seed, uint32_t taken[2])
{
	g_autoptr(GRand) random = g_rand_new_with_seed(seed);
	struct problem problem = sample_problem(seed, sample_shape(seed, 30));
	struct layout layout = sample_shuffled_layout(seed, &problem);
	struct span_draft draft;

	cr_assert(span_draft_init(&draft, &problem, &layout, &one_thread));
	for (int turn = 0; turn < 40; turn++) {
		struct run run = { g_rand_int(random) % problem.requirement_count, turn % 2, 1 };
		enum step_kind kind = g_rand_boolean(random);
		uint32_t length = problem_length(draft.problem, run.requirement);
		double est = sample_est(&problem, &layout);
		uint64_t size = layout_size(&problem, &layout);

		if (length < 2)
			continue;
		if (g_rand_boolean(random))
			run.length += g_rand_int(random) % (length - 1);

		struct step step = step_weigh(&draft, run);

		assert_best_gap(&problem, &layout, &step);
		step_take(&draft, &step, kind);
		span_draft_export(&draft, &layout);
		assert_valid_layout(&problem, &layout, INFINITY);
		est -= sample_est(&problem, &layout);
		size = layout_size(&problem, &layout) - size;
		if (est != step.gain[kind] || size != (kind == STEP_COPY ? step.added_size : 0))
			cr_assert_fail("seed %u, turn %d: predicted %g, got %g", seed, turn,
				       step.gain[kind], est);
		taken[size > 0]++;
	}
	span_draft_destroy(&draft);
	layout_free(&layout);
	sample_free(&problem);
}

Test(layout_step, predictions_equal_est_from_nothing_and_the_gap_is_the_best)
{
	uint32_t taken[2] = { 0, 0 };

	for (uint32_t seed = 0; seed < 400; seed++)
		take_random_steps(seed, taken);
	cr_assert_gt(taken[STEP_MOVE], 5000);
	cr_assert_gt(taken[STEP_COPY], 1000);
}

/* Requirement 0 has a stray, unit 0. Requirement 1 gains by following it, and 2 would lose. */
Test(layout_step, s_follows_a_copy_and_t_stays)
{
	const struct problem problem = {
		.unit_count = 8,
		.requirement_count = 3,
		.unit_size = (uint32_t[]){ 1, 1, 1, 1, 1, 1, 1, 1 },
		.weight = (uint32_t[]){ 1, 2, 10 },
		.first = (uint32_t[]){ 0, 3, 5, 7 },
		.units = (uint32_t[]){ 0, 6, 7, 0, 6, 0, 1 },
	};
	struct layout layout = layout_from_order(&problem, (uint32_t[]){ 0, 1, 2, 3, 4, 5, 6, 7 });
	struct span_draft draft;

	cr_assert(span_draft_init(&draft, &problem, &layout, &one_thread));

	struct step step = step_weigh(&draft, (struct run){ 0, END_LOW, 1 });

	cr_assert_eq(step.gain[STEP_COPY], (8 - 3) + 2 * (7 - 2));
	cr_assert_eq(step.gain[STEP_MOVE], (8 - 3) + 2 * (7 - 2) + 10 * (2 - 7));
	step_take(&draft, &step, STEP_COPY);
	span_draft_export(&draft, &layout);
	cr_assert_arr_eq(layout.unit_at, ((uint32_t[]){ 0, 1, 2, 3, 4, 5, 6, 0, 7 }),
			 9 * sizeof(uint32_t));
	cr_assert_arr_eq(layout.copy_used, ((uint32_t[]){ 7, 6, 8, 7, 6, 0, 1 }),
			 7 * sizeof(uint32_t));
	span_draft_destroy(&draft);
	layout_free(&layout);
}
