#include <math.h>
#include <stdatomic.h>

#include "tests/optimizer/sample.h"

enum method { FIRST_TOUCH, BISECTION, CONSTRUCT, RELAX, REFINE, COPY_MOVE, BEST, METHODS };

static struct layout start_by(enum method method, const struct problem *problem, double redundancy,
			      const struct search *search)
{
	g_autofree uint32_t *order = NULL;

	if (method == BEST)
		return layout_best(problem, redundancy, search);
	if (method <= BISECTION) {
		order = method == BISECTION ? order_by_bisection(problem, search)
					    : order_first_touch(problem);
		return layout_from_order(problem, order);
	}
	order = order_requirements(problem, search);
	return construct_in_order(
		problem, order,
		layout_size_limit(problem, method == CONSTRUCT ? redundancy : sqrt(redundancy)),
		search);
}

static void assert_unused_last(const struct problem *problem, const struct layout *layout)
{
	g_autofree bool *used = g_new0(bool, problem->unit_count);
	uint32_t at = layout->copy_count;

	for (uint32_t i = 0; i < problem_reference_count(problem); i++)
		used[problem->units[i]] = true;
	for (uint32_t unit = problem->unit_count; unit--;)
		if (!used[unit] && layout->unit_at[--at] != unit)
			cr_assert_fail("unused unit %u is not at %u", unit, at);
}

static struct layout checked(enum method method, const struct problem *problem, double redundancy,
			     const struct search *search)
{
	struct layout layout = start_by(method, problem, redundancy, search);
	double start_est = layout_est(problem, &layout);

	if (method == RELAX)
		layout_relax(problem, &layout, 10, search);
	if (method == REFINE)
		layout_refine(problem, &layout, redundancy, EFFORT_QUICK, search);
	if (method == COPY_MOVE)
		layout_copy_move(problem, &layout, redundancy, search);
	assert_valid_layout(problem, &layout, redundancy);
	assert_unused_last(problem, &layout);
	if (layout_est(problem, &layout) > start_est)
		cr_assert_fail("method %d raised EST", method);
	return layout;
}

Test(layout, every_method_is_complete_and_within_its_bound)
{
	for (uint32_t seed = 0; seed < 120; seed++) {
		struct problem problem =
			sample_problem(seed, sample_shape(seed, seed % 3 ? 20 : 200));

		for (enum method method = 0; method < (seed % 8 == 1 ? METHODS : BEST); method++) {
			struct layout layout =
				checked(method, &problem, 1 + seed % 7 * 0.19, &one_thread);

			cr_assert_eq(layout_est(&problem, &layout), sample_est(&problem, &layout));
			layout_free(&layout);
		}
		sample_free(&problem);
	}
}

Test(layout, no_requirements_and_no_units_are_problems_too)
{
	for (uint32_t units = 0; units < 3; units++) {
		const struct problem problem = {
			.unit_count = units,
			.unit_size = (uint32_t[]){ 3, 4 },
			.first = (uint32_t[]){ 0 },
		};

		for (enum method method = 0; method < METHODS; method++) {
			struct layout layout = checked(method, &problem, 2, &one_thread);

			cr_assert_eq(layout.copy_count, units);
			cr_assert_eq(layout_est(&problem, &layout), 0);
			layout_free(&layout);
		}
	}
}

Test(layout, the_thread_count_changes_nothing)
{
	struct problem problem = sample_problem(1, (struct shape){ 2000, 900, 10, 100, 9 });

	for (enum method method = 0; method < METHODS; method++) {
		struct layout alone = checked(method, &problem, 1.05, &one_thread);
		struct layout many = checked(method, &problem, 1.05, &(struct search){ NULL, 5 });

		assert_same_layout(&problem, &alone, &many);
		layout_free(&alone);
		layout_free(&many);
	}
	sample_free(&problem);
}

static bool count_down(void *context)
{
	return atomic_fetch_sub((atomic_long *)context, 1) <= 0;
}

/* The problem is large enough to be asked in the middle of a pass. */
Test(layout, a_stop_at_any_moment_leaves_a_valid_layout_soon)
{
	struct problem problem = sample_problem(2, (struct shape){ 1100, 1100, 4, 100, 9 });

	for (enum method method = BISECTION; method < METHODS; method++) {
		for (long patience = 0; patience < 30000; patience += 1 + patience * 2 / 3) {
			atomic_long left = patience;
			const struct stop stop = { count_down, &left };
			struct layout layout =
				checked(method, &problem, 1.3, &(struct search){ &stop, 2 });

			layout_free(&layout);
			cr_assert_gt(left, -100, "method %d went on after %ld", method, patience);
			if (left > 0)
				break;
		}
	}
	sample_free(&problem);
}

Test(layout, neither_est_nor_the_search_overflows)
{
	struct problem problem =
		sample_problem(3, (struct shape){ 60, 40, 8, UINT32_MAX, UINT32_MAX });
	struct layout shuffled = sample_shuffled_layout(3, &problem);
	double start_est = sample_est(&problem, &shuffled);

	cr_assert_gt(start_est, 0x1p64);
	cr_assert_float_eq(layout_est(&problem, &shuffled) / start_est, 1, 1e-12);
	for (enum method method = CONSTRUCT; method < METHODS; method++) {
		struct layout layout = checked(method, &problem, 1.5, &one_thread);

		cr_assert_lt(sample_est(&problem, &layout), start_est / 2, "method %d", method);
		layout_free(&layout);
	}
	layout_free(&shuffled);
	sample_free(&problem);
}

Test(layout, the_size_limit_is_the_largest_within_the_redundancy)
{
	const struct problem problem = {
		.unit_count = 2,
		.unit_size = (uint32_t[]){ 60, 40 },
		.first = (uint32_t[]){ 0 },
	};

	for (int percent = 100; percent < 500; percent++) {
		cr_assert_eq(layout_size_limit(&problem, percent / 100.0), percent);
		cr_assert_eq(layout_size_limit(&problem, percent / 100.0 + 0.009), percent);
	}
	cr_assert_eq(layout_size_limit(&problem, 1e300), INT64_MAX);
}

/* Windows of three over a row of units, whose numbers are then scrambled. */
Test(layout, a_hidden_row_is_found)
{
	enum { UNITS = 1009, WINDOWS = UNITS - 2 };
	uint32_t ones[UNITS], first[WINDOWS + 1] = { 0 }, units[3 * WINDOWS];
	const struct problem problem = { UNITS, WINDOWS, ones, ones, first, units, 0, NULL };

	for (uint32_t i = 0; i < UNITS; i++)
		ones[i] = 1;
	for (uint32_t r = 0; r < WINDOWS; r++) {
		first[r + 1] = 3 * (r + 1);
		for (uint32_t k = 0; k < 3; k++)
			units[3 * r + k] = (r * 400 % WINDOWS + k) * 617 % UNITS;
	}
	for (enum method method = BISECTION; method < METHODS; method++) {
		struct layout layout = checked(method, &problem, 1, &one_thread);

		cr_assert_leq(layout_est(&problem, &layout),
			      3 * WINDOWS * (method == BEST ? 1 : 1.2), "method %d: %g", method,
			      layout_est(&problem, &layout));
		layout_free(&layout);
	}
}
