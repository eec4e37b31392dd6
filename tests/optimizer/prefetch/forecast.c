#include "optimizer/prefetch/forecast.h"
#include "tests/optimizer/scene.h"

#define STEPS(...) ((const uint32_t[]){ __VA_ARGS__, NONE })

static struct unit_run units_of_step(const struct scene *scene, const struct workload *workload,
				     uint32_t step, uint32_t extent)
{
	uint32_t count;
	const struct extent *extents = trace_extents(&scene->trace, step, &count);

	return extent < count ? units_of_extent(workload->units, &extents[extent])
			      : (struct unit_run){ 0 };
}

/* The chance of a unit of the asked step, once a stream has been through the others. The forecast's
 * steps are as long as the first of the scene. */
static float chance_at_pace(const struct scene *scene, const uint32_t *steps, uint32_t asked,
			    int64_t idle_ns)
{
	owned(workload) workload = inputs_learn(&scene->inputs, scene->trace.visits->len, 0, NULL);
	struct context context = { 0 };
	struct tuning tuning = { 0 };
	struct forecast forecast;
	struct unit_run run;
	uint32_t step_units;

	trace_extents(&scene->trace, 0, &step_units);
	struct parameter *first = tuning_edit(&tuning, &forecast_policy.about)->parameters;

	cr_assert_str_eq(first->name, "step_units");
	first->value = step_units;
	for (; *steps != NONE; steps++)
		for (uint32_t i = 0; (run = units_of_step(scene, workload, *steps, i)).end; i++)
			while (run.first < run.end)
				context_add(&context, run.first++);
	context_add_pace(&context, &(struct access){ .size_bytes = 16384, .idle_ns = idle_ns },
			 &HDD_DEVICE);
	forecast_init(&forecast, workload, &tuning);
	forecast_make(&forecast, &context, MAX_CONTEXT_UNITS, 64e6);
	float chance = forecast.chance[units_of_step(scene, workload, asked, 0).first];

	forecast_clear(&forecast);
	return chance;
}

static float chance_after(const struct scene *scene, const uint32_t *steps, uint32_t asked)
{
	return chance_at_pace(scene, steps, asked, 10000000);
}

/* Twenty steps, each of as many units. */
static struct scene *even_walk(void)
{
	struct scene *scene = scene_new(1 << 30);
	struct extent extents[24];

	for (uint32_t step = 0; step < 20; step++) {
		for (uint32_t i = 0; i < G_N_ELEMENTS(extents); i++)
			extents[i] = (struct extent){ (uint64_t)(i * 20 + step) * 100, 4, 0 };
		scene_visit(scene, 0,
			    trace_add_requirement(&scene->trace, extents, G_N_ELEMENTS(extents)));
	}
	return scene;
}

Test(forecast, follows_a_known_walk_the_way_that_it_is_taken)
{
	owned(scene) scene = even_walk();

	cr_assert_gt(chance_after(scene, STEPS(9, 10), 13), 0.8);
	cr_assert_lt(chance_after(scene, STEPS(9, 10), 6), 0.05);
	cr_assert_gt(chance_after(scene, STEPS(10, 9), 6), 0.8);
	cr_assert_lt(chance_after(scene, STEPS(10, 9), 13), 0.05);
}

Test(forecast, expects_little_of_the_way_back_until_the_stream_takes_it)
{
	owned(scene) scene = even_walk();

	cr_assert_gt(chance_after(scene, STEPS(10), 11), 0.75);
	cr_assert_lt(chance_after(scene, STEPS(10), 9), 0.25);
}

/* A walk of four steps. Other streams have read a page that adjoins its second, and one apart. */
Test(forecast, keeps_to_the_path_when_read_ahead_strays_from_it)
{
	enum { ADJOINING = 4, APART };
	static const struct extent extents[] = { { 0, 8, 0 },	{ 100, 8, 0 }, { 200, 8, 0 },
						 { 300, 8, 0 }, { 108, 1, 0 }, { 400, 1, 0 } };
	owned(scene) scene = scene_new(1 << 30);

	for (uint32_t r = 0; r < G_N_ELEMENTS(extents); r++)
		scene_visit(scene, r < ADJOINING ? 0 : r,
			    trace_add_requirement(&scene->trace, &extents[r], 1));

	cr_assert_gt(chance_after(scene, STEPS(0, 1, ADJOINING), 2), 0.75);
	cr_assert_eq(chance_after(scene, STEPS(0, 1, APART), 2), 0);
}

static void add_likeness(struct scene *scene, uint32_t requirement)
{
	uint32_t count;
	const struct extent *extents = trace_extents(&scene->trace, requirement, &count);
	g_autofree struct extent *copy = g_memdup2(extents, count * sizeof(*extents));

	trace_add_requirement(&scene->trace, copy, count);
}

/* Two walks of six steps read the same in their third to fifth, which is too little to merge. */
Test(forecast, tells_walks_apart_by_where_they_came_from)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(1 << 30);

	for (uint32_t step = 0; step < 12; step++) {
		if (8 <= step && step <= 10)
			add_likeness(scene, step - 6);
		else
			scene_scatter(scene, random, 7, 8);
		scene_visit(scene, step / 6, step);
	}

	cr_assert_gt(chance_after(scene, STEPS(0, 1, 2, 3, 4), 5), 0.9);
	cr_assert_lt(chance_after(scene, STEPS(0, 1, 2, 3, 4), 11), 0.05);
	cr_assert_gt(chance_after(scene, STEPS(6, 7, 2, 3, 4), 11), 0.9);
	cr_assert_lt(chance_after(scene, STEPS(6, 7, 2, 3, 4), 5), 0.05);
}

Test(forecast, doubts_a_poor_match_more_if_the_reader_leaves_the_device_no_time)
{
	owned(scene) scene = even_walk();
	const uint32_t *jumps = STEPS(18, 12, 15, 3), *walk = STEPS(1, 2, 3);

	cr_assert_lt(chance_at_pace(scene, jumps, 4, 0), chance_after(scene, jumps, 4) * 0.6);
	cr_assert_float_eq(chance_at_pace(scene, walk, 4, 0), chance_after(scene, walk, 4), 0.01);
}
