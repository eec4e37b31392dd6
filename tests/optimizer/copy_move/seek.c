/* Copy/move under a seek, with a dataset, and on terms. */
#include <math.h>
#include <string.h>

#include "optimizer/copy_move/copy_move.h"
#include "tests/optimizer/sample.h"

static double gap_charge(const struct problem *problem, uint64_t gap)
{
	return problem->seek_size ? MIN(gap, problem->seek_size) : gap;
}

/* From the definition, with none of the optimizer's code. Homes rise with the units' numbers. */
static double reading_cost(const struct problem *problem, const struct layout *layout, uint32_t r)
{
	g_autofree bool *at_home = g_new0(bool, problem->unit_count);
	g_autofree bool *in_store = g_new0(bool, layout->copy_count);
	uint64_t offset = 0, store_end = 0, home_end = 0, dataset_end = 0;
	double cost = 0;

	for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++) {
		uint32_t at = layout->copy_used[i];

		cost += problem->unit_size[problem->units[i]];
		if (at == FROM_DATASET && problem->home)
			at_home[problem->units[i]] = true;
		else if (at < layout->copy_count && layout->unit_at[at] == problem->units[i])
			in_store[at] = true;
		else
			cr_assert_fail("reference %u reads no copy of its unit", i);
	}
	for (uint32_t at = 0; at < layout->copy_count; at++) {
		if (in_store[at] && store_end)
			cost += gap_charge(problem, offset - store_end);
		offset += problem->unit_size[layout->unit_at[at]];
		store_end = in_store[at] ? offset : store_end;
	}
	for (uint32_t unit = 0; problem->home && unit < problem->unit_count; unit++) {
		if (at_home[unit] && home_end)
			cost += gap_charge(problem, problem->home[unit] - home_end);
		dataset_end = problem->home[unit] + problem->unit_size[unit];
		home_end = at_home[unit] ? dataset_end : home_end;
	}
	if (store_end && home_end)
		cost += problem->seek_size ? problem->seek_size : dataset_end;
	return cost;
}

static double cost_of(const struct problem *problem, const struct layout *layout)
{
	double cost = 0;

	for (uint32_t r = 0; r < problem->requirement_count; r++)
		cost += problem->weight[r] * reading_cost(problem, layout, r);
	return cost;
}

struct sample {
	struct problem problem;
	struct layout layout;
	struct copy_move_terms terms;
};

/* The start repeats some units and lacks others. */
static struct sample sample_new(uint32_t seed, uint32_t most_units, bool finite, bool dataset)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(seed);
	struct shape shape = sample_shape(seed, most_units);
	struct sample sample = { .problem = sample_problem(seed, shape) };
	struct problem *problem = &sample.problem;
	uint32_t count = g_rand_int(random) % (2 * shape.units);
	g_autofree uint32_t *sequence = g_new(uint32_t, count);
	uint64_t *home = dataset ? g_new(uint64_t, shape.units) : NULL;

	for (uint64_t unit = 0, end = 0; dataset && unit < shape.units; unit++) {
		home[unit] = end + (g_rand_int(random) % 4 ? 0 : 3 * shape.largest);
		end = home[unit] + problem->unit_size[unit];
	}
	for (uint32_t at = 0; at < count; at++)
		sequence[at] = g_rand_int(random) % shape.units;
	problem->home = home;
	problem->seek_size = finite ? 1 + g_rand_int(random) % (8 * shape.largest) : 0;
	sample.layout = layout_from_sequence(problem, sequence, count, &one_thread);
	sample.terms = (struct copy_move_terms){
		.size_limit = layout_size(problem, &sample.layout) + seed % 5 * 4 * shape.largest,
		.work_limit = seed % 4 == 2 ? copy_move_work(problem, EFFORT_QUICK) : UINT64_MAX,
		.fixed_count = seed % 3 ? 0 : count / 3,
		.keeps_last_copy = seed % 7 < 3,
	};
	return sample;
}

static void sample_destroy(struct sample *sample)
{
	layout_free(&sample->layout);
	sample_free(&sample->problem);
}

static struct step_counts improve(struct sample *sample)
{
	return copy_move(&sample->problem, &sample->layout, &sample->terms, &one_thread);
}

struct watch {
	const struct sample *sample;
	double cost;
	uint64_t size;
	struct step_counts counts;
	uint32_t taken[2][SCOPE_COUNT];
};

static void watch_step(void *context, const struct layout *layout, const struct step_report *step)
{
	struct watch *watch = context;
	const struct copy_move_terms *terms = &watch->sample->terms;
	double cost = cost_of(&watch->sample->problem, layout);
	uint64_t size = layout_size(&watch->sample->problem, layout);

	if (watch->cost - cost != step->gain || (int64_t)(size - watch->size) != step->added_size)
		cr_assert_fail("scope %d: predicted %g, got %g", step->scope, step->gain,
			       watch->cost - cost);
	if (step->gain <= 0 || step->gain < terms->least_gain || size > terms->size_limit ||
	    step->gain <= terms->copy_price * step->added_size ||
	    (step->kind == STEP_COPY) != (step->added_size > 0))
		cr_assert_fail("a step that gains %g breaks the terms", step->gain);
	watch->cost = cost;
	watch->size = size;
	watch->counts.moves += step->kind == STEP_MOVE;
	watch->counts.copies += step->kind == STEP_COPY;
	watch->taken[step->kind][step->scope]++;
}

static void watch_sample(struct watch *watch, struct sample *sample, uint32_t seed)
{
	struct step_counts counts;

	/* With no step good enough, only the start's unused copies go. */
	sample->terms.least_gain = INFINITY;
	counts = improve(sample);
	cr_assert_eq(counts.moves + counts.copies, 0);
	watch->sample = sample;
	watch->cost = cost_of(&sample->problem, &sample->layout);
	watch->size = layout_size(&sample->problem, &sample->layout);
	watch->counts = counts;
	sample->terms.least_gain = seed % 11 ? 0 : watch->cost / 200;
	sample->terms.copy_price = seed % 13 ? 0 : 3;
	sample->terms.strict = seed % 17 == 0;
	sample->terms.observe = watch_step;
	sample->terms.context = watch;
	counts = improve(sample);
	cr_assert(counts.moves == watch->counts.moves && counts.copies == watch->counts.copies);
	cr_assert_eq(layout_cost(&sample->problem, &sample->layout), watch->cost);
}

static void assert_predictions(bool finite, bool dataset)
{
	struct watch watch = { 0 };

	for (uint32_t seed = 0; seed < 240; seed++) {
		struct sample sample = sample_new(seed, seed % 80 == 1 ? 400 : 60, finite, dataset);

		watch_sample(&watch, &sample, seed);
		sample_destroy(&sample);
	}
	for (enum step_kind kind = STEP_MOVE; kind <= STEP_COPY; kind++) {
		cr_assert_gt(watch.taken[kind][SCOPE_UNIT], 10);
		/* Under an infinite seek, hardly any requirement reads both store and dataset. */
		if (finite || !dataset)
			cr_assert_gt(watch.taken[kind][SCOPE_RUN], 10);
		cr_assert_gt(watch.taken[kind][SCOPE_REQUIREMENT], 10);
	}
	cr_assert_gt(watch.taken[STEP_MOVE][SCOPE_ADOPTION], 10);
}

Test(seek, steps_gain_what_was_predicted)
{
	assert_predictions(true, false);
}

Test(seek, steps_gain_what_was_predicted_with_a_dataset)
{
	assert_predictions(true, true);
}

Test(seek, steps_gain_what_was_predicted_for_an_infinite_seek)
{
	assert_predictions(false, false);
}

Test(seek, steps_gain_what_was_predicted_for_an_infinite_seek_and_a_dataset)
{
	assert_predictions(false, true);
}

Test(seek, est_is_the_cost_under_an_infinite_seek)
{
	for (uint32_t seed = 0; seed < 50; seed++) {
		struct sample sample = sample_new(seed, 60, false, false);
		double est = sample_est(&sample.problem, &sample.layout);

		cr_assert_eq(layout_cost(&sample.problem, &sample.layout), est);
		sample.problem.seek_size = UINT64_MAX;
		cr_assert_eq(layout_cost(&sample.problem, &sample.layout), est);
		sample_destroy(&sample);
	}
}

struct census {
	uint32_t copies;
	uint32_t unused; /* of those that are not fixed */
	bool is_read;
};

static struct census *take_census(const struct sample *sample)
{
	const struct layout *layout = &sample->layout;
	struct census *census = g_new0(struct census, sample->problem.unit_count);
	g_autofree bool *used = g_new0(bool, layout->copy_count);

	for (uint32_t i = 0; i < problem_reference_count(&sample->problem); i++) {
		census[sample->problem.units[i]].is_read = true;
		if (layout->copy_used[i] != FROM_DATASET)
			used[layout->copy_used[i]] = true;
	}
	for (uint32_t at = 0; at < layout->copy_count; at++) {
		census[layout->unit_at[at]].copies++;
		census[layout->unit_at[at]].unused += !used[at] && at >= sample->terms.fixed_count;
	}
	return census;
}

Test(seek, fixed_unread_and_last_copies_stay_and_other_unused_ones_go)
{
	uint32_t emptied = 0, kept = 0;

	for (uint32_t seed = 0; seed < 200; seed++) {
		struct sample sample = sample_new(seed, 60, true, seed % 4);
		struct layout start = layout_clone(&sample.problem, &sample.layout);
		g_autofree struct census *before = take_census(&sample);
		bool keeps = sample.terms.keeps_last_copy;
		uint32_t wrong = 0;

		improve(&sample);

		g_autofree struct census *after = take_census(&sample);

		cr_assert_geq(sample.layout.copy_count, sample.terms.fixed_count);
		for (uint32_t at = 0; at < sample.terms.fixed_count; at++)
			wrong += sample.layout.unit_at[at] != start.unit_at[at];
		for (uint32_t unit = 0; unit < sample.problem.unit_count; unit++) {
			bool is_gone = before[unit].copies && !after[unit].copies;

			if (after[unit].is_read)
				wrong += after[unit].unused > (keeps && after[unit].copies == 1);
			else
				wrong += after[unit].copies != before[unit].copies;
			wrong += keeps && is_gone;
			emptied += is_gone;
			kept += after[unit].is_read && after[unit].unused;
		}
		cr_assert_eq(wrong, 0, "seed %u", seed);
		layout_free(&start);
		sample_destroy(&sample);
	}
	cr_assert(emptied > 20 && kept > 20);
}

Test(seek, more_room_costs_no_more_if_the_search_ends_when_full)
{
	for (uint32_t seed = 0; seed < 60; seed++) {
		double least = INFINITY;

		for (uint64_t eighths = 0; eighths < 4; eighths++) {
			struct sample sample = sample_new(seed, 60, true, seed % 2);

			sample.terms.size_limit +=
				eighths * layout_size_limit(&sample.problem, 1) / 8;
			sample.terms.end_when_full = true;
			improve(&sample);
			cr_assert_leq(cost_of(&sample.problem, &sample.layout), least);
			least = cost_of(&sample.problem, &sample.layout);
			sample_destroy(&sample);
		}
	}
}

/* A cube of units, and its planes along each axis. In the dataset the first family's are one run,
 * the second's SIDE, and the third's units all lie apart. The store is empty or in that order. */
enum { SIDE = 12, PLANE = SIDE * SIDE, CUBE = SIDE * PLANE, UNIT_SIZE = 16 };

static struct sample cube_new(bool dataset, unsigned int room)
{
	uint32_t *size = g_new(uint32_t, CUBE), *units = g_new(uint32_t, 3 * CUBE);
	uint32_t *weight = g_new(uint32_t, 3 * SIDE), *first = g_new0(uint32_t, 3 * SIDE + 1);
	uint64_t *home = dataset ? g_new(uint64_t, CUBE) : NULL;
	struct sample cube = {
		.problem = { CUBE, 3 * SIDE, size, weight, first, units, 2 * SIDE * UNIT_SIZE,
			     home },
		.terms = { .size_limit = room * CUBE * UNIT_SIZE, .work_limit = UINT64_MAX },
	};

	for (uint32_t unit = 0; unit < CUBE; unit++) {
		uint32_t plane = unit / PLANE, row = unit / SIDE % SIDE, column = unit % SIDE;

		size[unit] = UNIT_SIZE;
		if (dataset)
			home[unit] = unit * UNIT_SIZE;
		units[unit] = unit;
		units[CUBE + unit] = row * PLANE + plane * SIDE + column;
		units[2 * CUBE + unit] = row * PLANE + column * SIDE + plane;
	}
	for (uint32_t r = 0; r < 3 * SIDE; r++) {
		weight[r] = 10 + r % 3;
		first[r + 1] = first[r] + PLANE;
	}
	cube.layout = layout_from_sequence(&cube.problem, NULL, 0, &one_thread);
	return cube;
}

/* The planes of a family that lie in the store in one piece and in the order of reading. */
static uint32_t whole_planes(const struct sample *cube, uint32_t family)
{
	uint32_t count = 0;

	for (uint32_t r = family * SIDE; r < (family + 1) * SIDE; r++) {
		const uint32_t *at = cube->layout.copy_used + cube->problem.first[r];
		uint32_t k = 1;

		while (k < PLANE && at[0] != FROM_DATASET && at[k] == at[0] + k)
			k++;
		count += k == PLANE;
	}
	return count;
}

static void assert_cube(struct sample cube, unsigned int copies, const uint32_t whole[3])
{
	improve(&cube);
	cr_assert_eq(cube.layout.copy_count, copies * CUBE);
	for (uint32_t family = 0; family < 3; family++)
		cr_assert_eq(whole_planes(&cube, family), whole[family], "family %u has %u", family,
			     whole_planes(&cube, family));
	sample_destroy(&cube);
}

Test(seek, three_families_become_contiguous_as_the_room_allows)
{
	assert_cube(cube_new(true, 0), 0, (uint32_t[]){ 0, 0, 0 });
	assert_cube(cube_new(true, 1), 1, (uint32_t[]){ 0, 0, SIDE });
	assert_cube(cube_new(true, 2), 2, (uint32_t[]){ 0, SIDE, SIDE });
	assert_cube(cube_new(true, 3), 2, (uint32_t[]){ 0, SIDE, SIDE });
}

/* Planes may share copies where they meet, and so leave the order of reading. */
Test(seek, three_families_lose_all_gaps_without_a_dataset)
{
	struct sample cube = cube_new(false, 3);

	improve(&cube);

	g_autofree uint64_t *costs = layout_costs(&cube.problem, &cube.layout);

	for (uint32_t r = 0; r < 3 * SIDE; r++)
		cr_assert_eq(costs[r], PLANE * UNIT_SIZE);
	sample_destroy(&cube);
}

static bool count_down(void *context)
{
	int *polls = context;

	return --*polls < 0;
}

static void stop_soon(void *context, const struct layout *layout G_GNUC_UNUSED,
		      const struct step_report *step G_GNUC_UNUSED)
{
	*(int *)context = 0;
}

Test(seek, is_repeatable_and_keeps_what_it_has_when_stopped)
{
	struct sample whole = cube_new(true, 3);
	struct sample again = cube_new(true, 3);
	struct sample cut = cube_new(true, 3);
	double start = cost_of(&cut.problem, &cut.layout);
	int polls = INT_MAX;
	const struct search search = { &(struct stop){ count_down, &polls }, 1 };

	improve(&whole);
	copy_move(&again.problem, &again.layout, &again.terms, &search);
	assert_same_layout(&whole.problem, &whole.layout, &again.layout);
	cut.terms.observe = stop_soon;
	cut.terms.context = &polls;
	copy_move(&cut.problem, &cut.layout, &cut.terms, &search);
	cr_assert_eq(polls, -1);
	cr_assert_lt(cost_of(&cut.problem, &cut.layout), start);
	cr_assert_gt(cost_of(&cut.problem, &cut.layout), cost_of(&whole.problem, &whole.layout));
	sample_destroy(&whole);
	sample_destroy(&again);
	sample_destroy(&cut);
}

/* Single units gain most for each byte here, and would use up the work. */
Test(seek, little_work_goes_to_large_steps)
{
	for (unsigned int dataset = 0; dataset < 2; dataset++) {
		struct sample cube = cube_new(dataset, 3);

		cube.terms.work_limit = copy_move_work(&cube.problem, dataset ? 50 : 100);
		assert_cube(cube, 3 - dataset, (uint32_t[]){ dataset ? 0 : SIDE, SIDE, SIDE });
	}
}

/* For each byte, a plane of the second family gains under 2 times its weight, and one of the
 * third nearly 11 times. */
Test(seek, a_price_or_a_least_gain_stops_the_copies_that_gain_less)
{
	for (unsigned int copies = 0; copies < 2; copies++) {
		struct sample priced = cube_new(true, 3), wary = cube_new(true, 3);

		priced.terms.copy_price = copies ? 50 : 150;
		wary.terms.least_gain = priced.terms.copy_price * PLANE * UNIT_SIZE;
		assert_cube(priced, copies, (uint32_t[]){ 0, 0, copies * SIDE });
		assert_cube(wary, copies, (uint32_t[]){ 0, 0, copies * SIDE });
	}
}

/* Units of size 1, which lie far apart in the dataset. */
static struct problem scattered(uint32_t count, const uint32_t *first, const uint32_t *units)
{
	static const uint32_t ones[] = { 1, 1, 1, 1, 1, 1 };
	static const uint64_t home[] = { 0, 100, 200, 300, 400, 500 };

	return (struct problem){ 6, count, ones, ones, first, units, 10, home };
}

Test(seek, a_copy_counts_the_gain_of_those_that_adopt_it)
{
	const struct problem problem =
		scattered(2, (uint32_t[]){ 0, 4, 8 }, (uint32_t[]){ 3, 0, 2, 1, 0, 2, 1, 5 });
	struct layout layout = layout_from_sequence(&problem, NULL, 0, &one_thread);
	/* The first requirement gains 30 by itself, and the second 20 on three of its units. */
	const struct copy_move_terms terms = { 4, UINT64_MAX, .least_gain = 50 };

	cr_assert_eq(copy_move(&problem, &layout, &terms, &one_thread).copies, 1);
	cr_assert_arr_eq(layout.copy_used, ((uint32_t[]){ 0, 1, 2, 3, 1, 2, 3, FROM_DATASET }),
			 8 * sizeof(uint32_t));
	layout_free(&layout);
}

Test(seek, nothing_comes_between_an_unread_unit_and_its_predecessor)
{
	const struct problem problem = scattered(1, (uint32_t[]){ 0, 3 }, (uint32_t[]){ 0, 1, 2 });
	struct layout layout =
		layout_from_sequence(&problem, (uint32_t[]){ 0, 1, 4, 5 }, 4, &one_thread);
	const struct copy_move_terms terms = { 5, UINT64_MAX, .fixed_count = 2 };

	copy_move(&problem, &layout, &terms, &one_thread);
	cr_assert_eq(layout.copy_count, 5);
	cr_assert_arr_eq(layout.unit_at, ((uint32_t[]){ 0, 1, 4, 5, 2 }), 5 * sizeof(uint32_t));
	layout_free(&layout);
}

Test(seek, a_start_gives_each_requirement_its_cheapest_copies)
{
	const struct problem problem =
		scattered(3, (uint32_t[]){ 0, 3, 6, 7 }, (uint32_t[]){ 0, 1, 2, 1, 3, 5, 4 });
	struct layout layout = layout_from_sequence(
		&problem, (uint32_t[]){ 0, 4, 1, 3, 4, 2, 1, 0, 4, 2 }, 10, &one_thread);

	cr_assert_arr_eq(layout.copy_used,
			 ((uint32_t[]){ 7, 6, 5, 2, 3, FROM_DATASET, FROM_DATASET }),
			 7 * sizeof(uint32_t));
	layout_free(&layout);
}
