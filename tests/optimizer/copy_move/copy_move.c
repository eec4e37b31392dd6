#include "optimizer/copy_move/copy_move.h"

#include "optimizer/copy_move/span_draft.h"
#include "tests/optimizer/sample.h"

struct watch {
	const struct problem *problem;
	struct layout layout; /* before the step */
	bool check_order;
	uint32_t taken[2];
	uint32_t runs;
};

/* The most that any end unit gains, for each byte if by a copy. */
static double top_of_heap(const struct problem *problem, const struct layout *layout,
			  enum step_kind kind)
{
	struct span_draft draft;
	double top = 0;

	span_draft_init(&draft, problem, layout, &one_thread);
	for (uint32_t id = 0; id < 2 * problem->requirement_count; id++) {
		if (problem_length(draft.problem, id / 2) < 2)
			continue;

		struct step step = step_weigh(&draft, (struct run){ id / 2, id % 2, 1 });

		if (kind == STEP_MOVE)
			top = MAX(top, step.gain[kind]);
		else if (step.added_size)
			top = MAX(top, step.gain[kind] / step.added_size);
	}
	span_draft_destroy(&draft);
	return top;
}

static void watch_step(void *context, const struct layout *layout, const struct step_report *step)
{
	struct watch *watch = context;
	enum step_kind kind = step->kind;
	double gain = sample_est(watch->problem, &watch->layout);

	if (watch->check_order && kind == STEP_COPY) {
		cr_assert_eq(top_of_heap(watch->problem, &watch->layout, STEP_MOVE), 0);
		cr_assert_eq(top_of_heap(watch->problem, &watch->layout, STEP_COPY),
			     step->gain / step->added_size);
	}
	layout_free(&watch->layout);
	watch->layout = layout_clone(watch->problem, layout);
	gain -= sample_est(watch->problem, &watch->layout);
	if (gain != step->gain || gain <= 0)
		cr_assert_fail("predicted %g, got %g", step->gain, gain);
	watch->taken[kind]++;
	watch->runs += step->scope == SCOPE_RUN;
}

static struct watch watch_samples(bool runs, uint32_t most_units, bool check_order)
{
	struct watch watch = { .check_order = check_order };

	for (uint32_t seed = 0; seed < 100; seed++) {
		struct problem problem = sample_problem(seed, sample_shape(seed, most_units));
		struct layout layout = sample_shuffled_layout(seed, &problem);
		double redundancy = 1 + seed % 5 * 0.3;
		const struct copy_move_terms terms = {
			.size_limit = layout_size_limit(&problem, redundancy),
			.work_limit = UINT64_MAX,
			.strict = !runs,
			.end_when_full = !runs,
			.observe = watch_step,
			.context = &watch,
		};

		watch.problem = &problem;
		watch.layout = layout_clone(&problem, &layout);
		copy_move(&problem, &layout, &terms, &one_thread);
		assert_valid_layout(&problem, &layout, redundancy);
		assert_same_layout(&problem, &layout, &watch.layout);
		if (!runs && (check_order || redundancy == 1))
			cr_assert_eq(top_of_heap(&problem, &layout, STEP_MOVE), 0, "seed %u", seed);
		layout_free(&watch.layout);
		layout_free(&layout);
		sample_free(&problem);
	}
	cr_assert_gt(watch.taken[STEP_MOVE], 100);
	cr_assert_gt(watch.taken[STEP_COPY], 100);
	return watch;
}

Test(copy_move, every_step_gains_what_was_predicted)
{
	cr_assert_eq(watch_samples(false, 100, false).runs, 0);
}

Test(copy_move, every_step_of_a_run_gains_what_was_predicted)
{
	cr_assert_gt(watch_samples(true, 100, false).runs, 100);
}

Test(copy_move, the_best_copy_comes_only_when_no_move_is_left)
{
	watch_samples(false, 32, true);
}

Test(copy_move, more_redundancy_is_never_worse)
{
	for (uint32_t seed = 0; seed < 20; seed++) {
		struct problem problem = sample_problem(seed, sample_shape(seed, 80));
		uint64_t previous = UINT64_MAX;

		for (int percent = 100; percent < 220; percent += 7) {
			struct layout layout = sample_shuffled_layout(seed, &problem);

			layout_copy_move(&problem, &layout, percent / 100.0, &one_thread);
			cr_assert_leq(layout_est(&problem, &layout), previous, "seed %u", seed);
			previous = layout_est(&problem, &layout);
			layout_free(&layout);
		}
		sample_free(&problem);
	}
}

/* A light requirement has a clump at each end of a heavy one, and each clump is held there. */
Test(copy_move, a_run_gets_past_a_clump_that_single_units_cannot)
{
	const struct problem problem = {
		.unit_count = 8,
		.requirement_count = 3,
		.unit_size = (uint32_t[]){ 1, 1, 50, 1, 1, 1, 1, 1 },
		.weight = (uint32_t[]){ 1, 100, 100 },
		.first = (uint32_t[]){ 0, 4, 7, 11 },
		.units = (uint32_t[]){ 0, 1, 6, 7, 0, 1, 2, 2, 3, 6, 7 },
	};
	const uint32_t order[] = { 0, 1, 2, 3, 6, 7, 4, 5 };
	struct layout layout = layout_from_order(&problem, order);
	uint64_t start = layout_est(&problem, &layout);

	layout_copy_move(&problem, &layout, 2, &one_thread);
	cr_assert_eq(layout_est(&problem, &layout), start);
	layout_refine(&problem, &layout, 2, EFFORT_QUICK, &one_thread);
	cr_assert_eq(layout_est(&problem, &layout), 4 + 100 * 52 + 100 * 53);
	layout_free(&layout);
}
