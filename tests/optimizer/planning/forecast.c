#include "optimizer/planning/forecast.h"
#include "tests/optimizer/planning/scene.h"

#define STEPS(...) ((const uint32_t[]){ __VA_ARGS__, NONE })

/* The chance of a unit of the asked requirement, once a stream has been through the others. */
static float chance_after(const struct workload *workload, const uint32_t *steps, uint32_t asked)
{
	struct context context = { 0 };
	struct forecast forecast;

	for (; *steps != NONE; steps++)
		for (uint32_t i = workload->first_read[*steps];
		     i < workload->first_read[*steps + 1]; i++)
			context_add(&context, workload->reads[i]);
	forecast_init(&forecast, workload);
	forecast_make(&forecast, &context, CONTEXT_UNITS, 64e6);
	float chance = forecast.chance[workload->reads[workload->first_read[asked]]];

	forecast_clear(&forecast);
	return chance;
}

Test(forecast, follows_a_known_walk_the_way_that_it_is_taken)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(1 << 30);

	scene_walk(scene, random, 20, 1);
	owned(workload) workload = brief_learn(&scene->brief, 20, NO_PADDING, NULL);

	cr_assert_gt(chance_after(workload, STEPS(9, 10), 13), 0.8);
	cr_assert_lt(chance_after(workload, STEPS(9, 10), 6), 0.05);
	cr_assert_gt(chance_after(workload, STEPS(10, 9), 6), 0.8);
	cr_assert_lt(chance_after(workload, STEPS(10, 9), 13), 0.05);
}

Test(forecast, expects_little_of_the_way_back_until_the_stream_takes_it)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(1 << 30);

	scene_walk(scene, random, 20, 1);
	owned(workload) workload = brief_learn(&scene->brief, 20, NO_PADDING, NULL);

	cr_assert_gt(chance_after(workload, STEPS(10), 11), 0.75);
	cr_assert_lt(chance_after(workload, STEPS(10), 9), 0.25);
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
	owned(workload) workload =
		brief_learn(&scene->brief, G_N_ELEMENTS(extents), NO_PADDING, NULL);

	cr_assert_gt(chance_after(workload, STEPS(0, 1, ADJOINING), 2), 0.75);
	cr_assert_eq(chance_after(workload, STEPS(0, 1, APART), 2), 0);
}

static void add_likeness(struct scene *scene, uint32_t requirement)
{
	uint32_t count;
	const struct extent *extents = trace_extents(&scene->trace, requirement, &count);
	g_autofree struct extent *copy = g_memdup2(extents, count * sizeof(*extents));

	trace_add_requirement(&scene->trace, copy, count);
}

/* Two walks of six steps read the same in their third to fifth. */
Test(forecast, tells_walks_apart_by_where_they_came_from)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(1 << 30);

	for (uint32_t step = 0; step < 12; step++) {
		if (8 <= step && step <= 10)
			add_likeness(scene, step - 6);
		else
			scene_scatter(scene, random, 24, 8);
		scene_visit(scene, step / 6, step);
	}
	owned(workload) workload = brief_learn(&scene->brief, 12, NO_PADDING, NULL);

	cr_assert_gt(chance_after(workload, STEPS(0, 1, 2, 3, 4), 5), 0.9);
	cr_assert_lt(chance_after(workload, STEPS(0, 1, 2, 3, 4), 11), 0.05);
	cr_assert_gt(chance_after(workload, STEPS(6, 7, 2, 3, 4), 11), 0.9);
	cr_assert_lt(chance_after(workload, STEPS(6, 7, 2, 3, 4), 5), 0.05);
}
