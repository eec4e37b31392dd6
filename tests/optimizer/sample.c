#include "tests/optimizer/sample.h"

const struct search one_thread = { NULL, 1 };

static uint32_t below(GRand *random, uint32_t bound)
{
	return g_rand_int(random) % bound;
}

struct shape sample_shape(uint32_t seed, uint32_t most_units)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(~seed);
	struct shape shape = { .units = 1 + below(random, most_units) };

	shape.requirements = 1 + below(random, shape.units);
	shape.longest = 2 + below(random, 12);
	shape.largest = seed & 1 ? 1 : 1000;
	shape.heaviest = seed & 2 ? 1 : 50;
	return shape;
}

struct problem sample_problem(uint32_t seed, struct shape shape)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(seed);
	g_autofree uint32_t *last_user = g_new0(uint32_t, shape.units);
	uint32_t *size = g_new(uint32_t, shape.units);
	uint32_t *weight = g_new(uint32_t, shape.requirements);
	uint32_t *first = g_new0(uint32_t, shape.requirements + 1);
	uint32_t *units = g_new(uint32_t, shape.requirements * shape.longest);
	uint32_t count = 0;

	for (uint32_t unit = 0; unit < shape.units; unit++)
		size[unit] = 1 + below(random, shape.largest);
	for (uint32_t r = 0; r < shape.requirements; r++) {
		uint32_t unit = below(random, shape.units);

		for (uint32_t left = 1 + below(random, shape.longest); left; left--) {
			if (last_user[unit] != r + 1)
				units[count++] = unit;
			last_user[unit] = r + 1;
			unit = below(random, 3) ? (unit + 1) % shape.units
						: below(random, shape.units);
		}
		first[r + 1] = count;
		weight[r] = 1 + below(random, shape.heaviest);
	}
	return (struct problem){
		.unit_count = shape.units,
		.requirement_count = shape.requirements,
		.unit_size = size,
		.weight = weight,
		.first = first,
		.units = units,
	};
}

void sample_free(struct problem *problem)
{
	g_free((void *)problem->unit_size);
	g_free((void *)problem->weight);
	g_free((void *)problem->first);
	g_free((void *)problem->units);
	g_free((void *)problem->home);
}

struct layout sample_shuffled_layout(uint32_t seed, const struct problem *problem)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(seed);
	g_autofree uint32_t *order = g_new0(uint32_t, problem->unit_count);

	for (uint32_t unit = 0; unit < problem->unit_count; unit++) {
		uint32_t at = below(random, unit + 1);

		order[unit] = order[at];
		order[at] = unit;
	}
	return layout_from_order(problem, order);
}

double sample_est(const struct problem *problem, const struct layout *layout)
{
	double est = 0;

	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		uint32_t low = UINT32_MAX;
		uint32_t high = 0;

		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++) {
			low = MIN(low, layout->copy_used[i]);
			high = MAX(high, layout->copy_used[i]);
		}
		for (uint32_t at = low; at <= high; at++)
			est += (double)problem->weight[r] * problem->unit_size[layout->unit_at[at]];
	}
	return est;
}

/* Criterion's assertions are slow, so the loops only count. */
void assert_valid_layout(const struct problem *problem, const struct layout *layout,
			 double redundancy)
{
	g_autofree uint32_t *copies = g_new0(uint32_t, problem->unit_count);
	g_autofree bool *used = g_new0(bool, layout->copy_count);
	uint32_t wrong = 0, missing = 0, spare = 0;
	double unique = 0, size = 0;

	for (uint32_t i = 0; i < problem_reference_count(problem); i++) {
		uint32_t at = layout->copy_used[i];

		if (at < layout->copy_count && layout->unit_at[at] == problem->units[i])
			used[at] = true;
		else
			wrong++;
	}
	for (uint32_t at = 0; at < layout->copy_count; at++) {
		copies[layout->unit_at[at]]++;
		size += problem->unit_size[layout->unit_at[at]];
	}
	for (uint32_t at = 0; at < layout->copy_count; at++)
		spare += !used[at] && copies[layout->unit_at[at]] > 1;
	for (uint32_t unit = 0; unit < problem->unit_count; unit++) {
		missing += !copies[unit];
		unique += problem->unit_size[unit];
	}
	if (wrong || missing || spare || size / unique > redundancy)
		cr_assert_fail("%u wrong references, %u missing units, %u spare copies, redundancy "
			       "%g of %g",
			       wrong, missing, spare, size / unique, redundancy);
}

void assert_same_layout(const struct problem *problem, const struct layout *a,
			const struct layout *b)
{
	cr_assert_eq(a->copy_count, b->copy_count);
	cr_assert_arr_eq(a->unit_at, b->unit_at, a->copy_count * sizeof(uint32_t));
	cr_assert_arr_eq(a->copy_used, b->copy_used,
			 problem_reference_count(problem) * sizeof(uint32_t));
}
