#include <math.h>

#include "tests/optimizer/sample.h"

#define TINY 7

/* Exhaustive search over every sequence of copies within the size. */
struct prefix {
	uint64_t size;
	uint64_t missing_size;	  /* of the units that have no copy yet */
	int64_t last_start[TINY]; /* by unit, or -1 */
	double span[TINY];	  /* by requirement: the shortest so far */
};

static void append(const struct problem *problem, struct prefix *prefix, uint32_t unit)
{
	if (prefix->last_start[unit] < 0)
		prefix->missing_size -= problem->unit_size[unit];
	prefix->last_start[unit] = (int64_t)prefix->size;
	prefix->size += problem->unit_size[unit];
	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		int64_t start = INT64_MAX;

		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++)
			start = MIN(start, prefix->last_start[problem->units[i]]);
		if (start >= 0)
			prefix->span[r] = MIN(prefix->span[r], (double)(prefix->size - start));
	}
}

static double optimum_after(const struct problem *problem, const struct prefix *prefix,
			    uint32_t last_unit, uint64_t size_limit)
{
	double best = prefix->missing_size ? INFINITY : 0;

	for (uint32_t r = 0; r < problem->requirement_count; r++)
		best += problem->weight[r] * prefix->span[r];
	for (uint32_t unit = 0; unit < problem->unit_count; unit++) {
		uint64_t added = prefix->last_start[unit] < 0 ? 0 : problem->unit_size[unit];

		if (unit == last_unit || prefix->size + prefix->missing_size + added > size_limit)
			continue;

		struct prefix longer = *prefix;

		append(problem, &longer, unit);
		best = fmin(best, optimum_after(problem, &longer, unit, size_limit));
	}
	return best;
}

static double optimum(const struct problem *problem, double redundancy)
{
	struct prefix empty = { .missing_size = layout_size_limit(problem, 1) };

	for (int i = 0; i < TINY; i++) {
		empty.last_start[i] = -1;
		empty.span[i] = INFINITY;
	}
	return optimum_after(problem, &empty, TINY, layout_size_limit(problem, redundancy));
}

struct distance {
	uint32_t optimal;
	double sum;
	double worst;
};

static void add_distance(struct distance *distance, const struct problem *problem,
			 struct layout layout, double least)
{
	double above = sample_est(problem, &layout) / least - 1;

	cr_assert_geq(above, 0);
	distance->optimal += above == 0;
	distance->sum += above;
	distance->worst = fmax(distance->worst, above);
	layout_free(&layout);
}

static void log_distance(const char *method, struct distance distance, uint32_t count)
{
	cr_log_info("%s: %u of %u optimal, %.2f %% above on average, %.1f %% at worst", method,
		    distance.optimal, count, 100 * distance.sum / count, 100 * distance.worst);
}

/* Seven units and no copy, six and up to a fifth more, or five and up to two fifths more. */
Test(layout_best, is_close_to_the_optimum_of_tiny_problems)
{
	enum { COUNT = 120 };
	struct distance best = { 0 }, alone = { 0 };

	for (uint32_t seed = 0; seed < COUNT; seed++) {
		struct shape shape = { TINY - seed % 3, TINY, 5, seed & 1 ? 1 : 3,
				       seed & 2 ? 1 : 9 };
		struct problem problem = sample_problem(seed, shape);
		g_autofree uint32_t *order = order_numerical(&problem);
		struct layout layout = layout_from_order(&problem, order);
		double redundancy = 1 + seed % 3 / 5.0;
		double least = optimum(&problem, redundancy);

		layout_copy_move(&problem, &layout, redundancy, &one_thread);
		add_distance(&alone, &problem, layout, least);
		add_distance(&best, &problem, layout_best(&problem, redundancy, &one_thread),
			     least);
		sample_free(&problem);
	}
	log_distance("best", best, COUNT);
	log_distance("copy-move", alone, COUNT);
	cr_assert_leq(best.sum / COUNT, 0.005);
	cr_assert_leq(best.worst, 0.1);
}

static void assert_never_worse(uint32_t seed, struct shape shape, double most, double step)
{
	struct problem problem = sample_problem(seed, shape);
	uint64_t previous = UINT64_MAX;

	for (int i = 0; 1 + i * step <= most; i++) {
		struct layout layout = layout_best(&problem, 1 + i * step, &one_thread);

		assert_valid_layout(&problem, &layout, 1 + i * step);
		cr_assert_leq(layout_est(&problem, &layout), previous, "seed %u, step %d", seed, i);
		previous = layout_est(&problem, &layout);
		layout_free(&layout);
	}
	sample_free(&problem);
}

Test(layout_best, more_redundancy_is_never_worse)
{
	assert_never_worse(1, (struct shape){ 10, 10, 6, 1, 1 }, 3.5, 0.2);
	assert_never_worse(2, (struct shape){ 100, 70, 6, 100, 9 }, 1.15, 0.012);
}

Test(layout_best, enough_redundancy_puts_each_requirement_in_one_piece)
{
	for (uint32_t seed = 0; seed < 20; seed++) {
		struct problem problem = sample_problem(seed, sample_shape(seed, 100));
		struct layout layout = layout_best(&problem, 1e9, &one_thread);

		assert_valid_layout(&problem, &layout, 1e9);
		for (uint32_t r = 0; r < problem.requirement_count; r++) {
			struct ends ends = layout_ends(&problem, &layout, r);

			cr_assert_eq(ends.last - ends.first + 1,
				     problem.first[r + 1] - problem.first[r]);
		}
		layout_free(&layout);
		sample_free(&problem);
	}
}
