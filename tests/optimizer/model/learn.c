/* From visits to requirements that repeat. */
#include "optimizer/model/runs.h"
#include "tests/optimizer/scene.h"

enum { PLANE_BLOCKS = CUBE_SIDE * CUBE_SIDE };

static struct workload *learn(const struct scene *scene)
{
	return inputs_learn(&scene->inputs, scene->trace.visits->len, 0, NULL);
}

static uint32_t length_of(const struct workload *workload, uint32_t r)
{
	return workload->first_read[r + 1] - workload->first_read[r];
}

Test(learn, the_cuts_between_visits_change_no_requirement)
{
	owned(scene) one = scene_of_planes(1);
	owned(scene) other = scene_of_planes(2);
	owned(workload) a = learn(one);
	owned(workload) b = learn(other);

	cr_assert_neq(one->trace.visits->len, other->trace.visits->len);
	cr_assert_eq(a->requirement_count, b->requirement_count);
	cr_assert_arr_eq(a->first_read, b->first_read,
			 (a->requirement_count + 1) * sizeof(uint32_t));
	cr_assert_arr_eq(a->reads, b->reads,
			 a->first_read[a->requirement_count] * sizeof(uint32_t));
}

Test(learn, each_plane_that_is_read_across_the_file_becomes_one_requirement)
{
	owned(scene) scene = scene_of_planes(0);
	owned(workload) workload = learn(scene);
	uint32_t whole_count = 0;

	for (uint32_t r = 0; r < workload->requirement_count; r++)
		whole_count += length_of(workload, r) > PLANE_BLOCKS * 0.9 &&
			       length_of(workload, r) < PLANE_BLOCKS * 1.1 &&
			       workload->weight[r] > 1;
	cr_assert_geq(whole_count, 2 * CUBE_PLANES, "%u of %u", whole_count,
		      workload->requirement_count);
	cr_assert_leq(workload->requirement_count, 6 * CUBE_PLANES, "%u",
		      workload->requirement_count);
}

/* The first stream has a row of the plane from an earlier one. The second has not, and the third
 * skips it for no reason. */
Test(learn, a_cached_unit_is_unknown_and_a_skipped_one_is_absent)
{
	g_autofree bool *is_cached = g_new0(bool, PLANE_BLOCKS *CUBE_SIDE);
	owned(scene) scene = scene_new(UINT64_C(2) << 30);
	struct extent crossing = {
		(uint64_t)(9 * PLANE_BLOCKS + 3 * CUBE_SIDE + 7) * CUBE_BLOCK_PAGES, 1, 0
	};
	uint8_t chances[2] = { 0 };

	scene_read_plane(scene, 0, 1, 3, 256, is_cached);
	scene_read_plane(scene, 0, 2, 7, 256, is_cached);
	scene_read_plane(scene, 1, 2, 7, 100, NULL);
	for (int skips = 0; skips < 2; skips++) {
		owned(workload) workload = learn(scene);
		uint32_t unit = units_of_extent(workload->units, &crossing).first,
			 r = workload->users[workload->first_user[unit]];

		cr_assert_float_eq(length_of(workload, r), PLANE_BLOCKS, PLANE_BLOCKS / 100,
				   "%u units", length_of(workload, r));
		for (uint32_t i = workload->first_read[r]; i < workload->first_read[r + 1]; i++) {
			cr_assert(i == workload->first_read[r] ||
					  workload->reads[i - 1] < workload->reads[i],
				  "not in the order of reading");
			if (workload->reads[i] == unit)
				chances[skips] = workload->chance[i];
		}
		memset(is_cached, 0, PLANE_BLOCKS * CUBE_SIDE);
		is_cached[crossing.first_page / CUBE_BLOCK_PAGES] = true;
		scene_read_plane(scene, 2, 2, 7, 50, is_cached);
	}
	cr_assert_eq(chances[0], CERTAIN);
	cr_assert_float_eq(chances[1], CERTAIN * 0.55, 20);
}

Test(learn, a_walk_backwards_adds_weight_and_no_requirement)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(1 << 30);

	for (uint32_t step = 0; step < 60; step++)
		scene_visit(scene, 0, scene_scatter(scene, random, 1, 8));
	for (uint32_t step = 60; step--;)
		scene_visit(scene, 1, step);
	for (uint32_t v = 0; v < scene->trace.visits->len; v++)
		g_array_index(scene->trace.visits, struct visit, v).pause_us = 0;
	owned(workload) workload = learn(scene);

	cr_assert_eq(workload->requirement_count, 1);
	cr_assert_gt(workload->weight[0], 1.2);
}

static uint32_t count_requirements_of_walks(uint32_t walk_count, uint32_t pause_us)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(1 << 30);

	scene_walk(scene, random, 4, walk_count);
	for (uint32_t v = 0; v < scene->trace.visits->len; v++)
		g_array_index(scene->trace.visits, struct visit, v).pause_us = pause_us;
	owned(workload) workload = learn(scene);

	return workload->requirement_count;
}

Test(learn, a_pause_ends_a_requirement_if_it_is_long_or_repeats)
{
	cr_assert_eq(count_requirements_of_walks(1, 10000), 1);
	cr_assert_eq(count_requirements_of_walks(2, 1000), 1);
	cr_assert_eq(count_requirements_of_walks(2, 10000), 4);
	cr_assert_eq(count_requirements_of_walks(1, 500000), 4);
}

Test(learn, a_loop_in_one_stream_is_one_requirement)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(1 << 30);
	uint32_t loop = scene_scatter(scene, random, 5, 8);

	for (int i = 0; i < 10; i++)
		scene_visit(scene, 0, loop);
	owned(workload) workload = learn(scene);

	cr_assert_eq(workload->requirement_count, 1);
	cr_assert_gt(workload->weight[0], 9);
}

Test(learn, any_history_gives_a_sound_workload_with_all_that_was_read)
{
	for (int seed = 0; seed < 200; seed++) {
		g_autoptr(GRand) random = g_rand_new_with_seed(seed);
		owned(scene) scene = scene_new((uint64_t)1 << (18 + seed % 9));
		int count = g_rand_int_range(random, 1, 12);

		for (int r = 0; r < count; r++)
			scene_scatter(scene, random, g_rand_int_range(random, 1, 90), 4);
		for (int v = 0; v < 40; v++)
			scene_visit(scene, g_rand_int_range(random, 0, 4),
				    v < count ? v : g_rand_int_range(random, 0, count));
		owned(workload) workload = learn(scene);

		for (uint32_t i = 0; i < scene->trace.extents->len; i++) {
			struct unit_run run = units_of_extent(
				workload->units,
				&g_array_index(scene->trace.extents, struct extent, i));

			for (uint32_t u = run.first; u < run.end; u++)
				cr_assert(workload_unit_is_read(workload, u), "seed %d", seed);
		}
		for (uint32_t u = 0; u < workload->units->count; u++)
			for (uint32_t i = workload->first_user[u];
			     i + 1 < workload->first_user[u + 1]; i++)
				cr_assert_neq(workload->users[i], workload->users[i + 1], "seed %d",
					      seed);
		for (uint32_t r = 0; r < workload->requirement_count; r++)
			cr_assert(length_of(workload, r) && workload->weight[r] > 0, "seed %d",
				  seed);
		for (uint32_t i = 0; i < workload->first_successor[workload->requirement_count];
		     i++)
			cr_assert(workload->successors[i].share > 0 &&
					  workload->successors[i].share <= 1,
				  "seed %d", seed);
	}
}

Test(runs, are_held_back_whole_even_where_they_interleave)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(1 << 30);
	struct trace split;

	for (uint32_t v = 0; v < 100; v++)
		scene_visit(scene, v % 10, scene_scatter(scene, random, 4, 1));
	cr_assert_eq(runs_hold_back(&scene->trace, 0, &split), 80);
	for (uint32_t v = 0; v < 100; v++)
		cr_assert_eq(trace_visit(&split, v)->stream >= 8, v >= 80);
	trace_clear(&split);
}

Test(runs, of_a_single_stream_are_held_back_only_if_it_is_long)
{
	for (int step_s = 1; step_s <= 60; step_s += 59) {
		g_autoptr(GRand) random = g_rand_new_with_seed(1);
		owned(scene) scene = scene_new(1 << 30);
		struct trace split;

		for (uint32_t v = 0; v < 120; v++) {
			scene_visit(scene, 0, scene_scatter(scene, random, 4, 1));
			g_array_index(scene->trace.visits, struct visit, v).time_s = v * step_s;
		}
		cr_assert_eq(runs_hold_back(&scene->trace, 0, &split), step_s == 1 ? 120 : 96);
		trace_clear(&split);
	}
}

enum { GROUP_UNITS = 768, GROUP_COUNT = 6 };

/* Adds a run that reads three of the groups: of each about that share, in an order of its own. */
static void read_groups(struct scene *scene, GRand *random, uint32_t run, double share)
{
	for (uint32_t k = 0; k < 3; k++) {
		struct extent extents[GROUP_UNITS];
		uint32_t group = (run + k * (1 + run % 2)) % GROUP_COUNT;

		for (uint32_t i = 0; i < GROUP_UNITS; i++) {
			uint32_t other = g_rand_int_range(random, 0, (int)i + 1);
			/* The rest are its own. */
			uint32_t place =
				g_rand_double(random) < share ? group : GROUP_COUNT + run * 3 + k;

			extents[i] = extents[other];
			extents[other] = (struct extent){ (uint64_t)(i * 100 + place) * 16, 1, 0 };
		}
		scene_visit(scene, run, trace_add_requirement(&scene->trace, extents, GROUP_UNITS));
	}
}

static uint32_t place_of(const struct workload *workload, uint32_t read)
{
	return workload->units->at[workload->reads[read]].offset_bytes / PAGE_BYTES / 16 % 100;
}

Test(learn, groups_that_recur_in_any_order_and_among_other_reads_become_requirements)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(UINT64_C(8) << 30);
	uint32_t followed_count = 0;

	for (uint32_t run = 0; run < 24; run++)
		read_groups(scene, random, run, 0.7);
	owned(workload) workload = learn(scene);

	cr_assert_eq(workload->unpooled->requirement_count, 24);
	cr_assert_geq(workload->requirement_count, GROUP_COUNT);
	for (uint32_t r = 0; r < workload->requirement_count; r++) {
		double chance[2] = { 0 },
		       count[2] = { 0 }; /* of strays, and of the group's units */
		uint32_t group = NONE;

		for (uint32_t i = workload->first_read[r]; i < workload->first_read[r + 1]; i++) {
			bool is_common = place_of(workload, i) < GROUP_COUNT;

			if (is_common && group == NONE)
				group = place_of(workload, i);
			cr_assert(!is_common || place_of(workload, i) == group);
			chance[is_common] += workload->chance[i];
			count[is_common]++;
		}
		cr_assert_gt(chance[true] / count[true], 2 * chance[false] / count[false]);
		followed_count += workload_likeliest_successor(workload, r) != NONE;
	}
	cr_assert_geq(workload->median_runs, 3);
	cr_assert_geq(followed_count, GROUP_COUNT);
}

Test(learn, runs_with_nothing_in_common_are_not_pooled)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(UINT64_C(8) << 30);

	for (uint32_t run = 0; run < 8; run++)
		read_groups(scene, random, run, 0);
	owned(workload) workload = learn(scene);

	cr_assert_eq(workload->requirement_count, 8);
	cr_assert_eq(workload->median_runs, 1);
	cr_assert_null(workload->unpooled);
}

Test(learn, each_fold_holds_back_the_next_older_runs)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(1 << 30);

	for (uint32_t run = 0; run < 10; run++)
		scene_visit(scene, run, scene_scatter(scene, random, 10, 1));
	for (uint32_t fold = 0; fold <= 5; fold++) {
		struct trace split;

		cr_assert_eq(runs_hold_back(&scene->trace, fold, &split), fold < 5 ? 8 : 10);
		cr_assert_eq(split.visits->len, 10);
		for (uint32_t v = 8; v < 10 && fold < 5; v++)
			cr_assert_eq(trace_visit(&split, v)->stream, v - 2 * fold);
		trace_clear(&split);
	}
}
