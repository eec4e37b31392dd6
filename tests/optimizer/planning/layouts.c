/* Units, and every arrangement of them. */
#include "optimizer/planning/chain.h"
#include "optimizer/planning/selection.h"
#include "optimizer/planning/spans.h"
#include "tests/optimizer/planning/scene.h"

static struct scene *random_scene(GRand *random)
{
	struct scene *scene = scene_new(g_rand_int_range(random, 1, 3 << 20));
	int count = g_rand_int_range(random, 1, 12);

	for (int r = 0; r < count; r++)
		scene_scatter(scene, random, g_rand_int_range(random, 1, 12), 40);
	for (int v = 0; v < 30; v++)
		scene_visit(scene, v / 10, v < count ? v : g_rand_int_range(random, 0, count));
	return scene;
}

static void assert_whole_units(const struct scene *scene, const struct workload *workload,
			       const struct extent *extent)
{
	uint64_t at = extent_begin(extent);
	uint64_t end = MIN(extent_end(extent), scene->file_bytes[extent->file]);

	for (uint32_t u = workload_seek(workload, extent->file, at); at < end; u++) {
		cr_assert_lt(u, workload->first_unit[extent->file + 1]);
		cr_assert_eq(workload->units[u].offset_bytes, at);
		cr_assert_leq(workload->units[u].size_bytes, MAX_UNIT_BYTES);
		at = unit_end(&workload->units[u]);
		cr_assert_leq(at, end);
	}
}

Test(units, every_extent_is_made_of_whole_units)
{
	for (int seed = 0; seed < 100; seed++) {
		g_autoptr(GRand) random = g_rand_new_with_seed(seed);
		owned(scene) scene = random_scene(random);
		owned(workload) workload = brief_learn(
			&scene->brief, 30, (struct padding){ seed % 3 * 0.2, seed % 2 }, NULL);

		for (uint32_t i = 0; i < scene->trace.extents->len; i++)
			assert_whole_units(scene, workload,
					   &g_array_index(scene->trace.extents, struct extent, i));
	}
}

Test(units, the_nearest_small_files_come_along)
{
	uint64_t bytes[] = { 100, 100, 100, 1 << 20, 100, 100, 100, 100 };
	owned(scene) scene = scene_new(0);

	scene_visit(scene, 0, trace_add_requirement(&scene->trace, &(struct extent){ 0, 1, 5 }, 1));
	g_autoptr(GArray) units = units_cut(&scene->trace, 1, &(struct file_sizes){ 8, bytes },
					    (struct padding){ 0, 2 }, NULL);

	cr_assert_eq(units->len, 3);
	for (uint32_t i = 0; i < 3; i++)
		cr_assert_eq(g_array_index(units, struct unit, i).file, 4 + i);
}

Test(units, the_shortest_gaps_come_along_within_their_share)
{
	/* 400 pages are read, with gaps of 4, 30, 20 and 300 pages. */
	static const struct extent extents[] = {
		{ 0, 80, 0 }, { 84, 80, 0 }, { 194, 80, 0 }, { 294, 80, 0 }, { 674, 80, 0 }
	};
	static const struct {
		double share;
		uint64_t pages;
	} cases[] = { { 0, 404 }, { 0.06, 424 }, { 0.5, 454 }, { 1, 754 } };
	owned(scene) scene = scene_new(1 << 30);

	scene_visit(scene, 0, trace_add_requirement(&scene->trace, extents, G_N_ELEMENTS(extents)));
	for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
		g_autoptr(GArray) units = units_cut(&scene->trace, 1, &scene->brief.files,
						    (struct padding){ cases[i].share, 0 }, NULL);
		uint64_t bytes = 0;

		for (uint32_t u = 0; u < units->len; u++)
			bytes += g_array_index(units, struct unit, u).size_bytes;
		cr_assert_eq(bytes, cases[i].pages * PAGE_BYTES, "share %g", cases[i].share);
	}
}

Test(arrangements, keep_the_bounds_and_store_all_that_fits)
{
	for (int seed = 0; seed < 150; seed++) {
		g_autoptr(GRand) random = g_rand_new_with_seed(seed);
		owned(scene) scene = random_scene(random);
		bool is_tight = seed % 3 == 0;

		scene->brief.redundancy = g_rand_double_range(random, 1, 3);
		if (is_tight)
			scene->brief.room_bytes = g_rand_int_range(random, 1, 2 << 20);
		owned(proposal) proposal = propose_fresh(
			&scene->brief, (struct recipe){ seed % ARRANGEMENT_COUNT,
							16,
							{ seed % 4 * 0.2, seed % 2 },
							.is_mirrored = seed % 7 < 2 });
		uint64_t bytes = store_map_bytes(proposal->map, proposal->workload);

		cr_assert_leq(bytes, scene->brief.room_bytes);
		cr_assert_leq(bytes,
			      scene->brief.redundancy *
				      store_map_unique_bytes(proposal->map, proposal->workload));
		for (uint32_t u = 0; !is_tight && u < proposal->workload->unit_count; u++)
			cr_assert_gt(store_map_copies(proposal->map, u), 0);
	}
}

Test(arrangements, chains_untangle_interleaved_requirements)
{
	/* Requirement r reads every unit that is r modulo 4, and shares one with the next. */
	uint32_t sizes[43], weights[] = { 1, 1, 1, 1 }, first[5] = { 0 }, units[46], count = 0;
	uint32_t position[43];

	for (uint32_t u = 0; u < 43; u++)
		sizes[u] = 4096;
	for (uint32_t r = 0; r < 4; first[++r] = count) {
		for (uint32_t u = r; u < 40; u += 4)
			units[count++] = u;
		if (r > 0)
			units[count++] = 39 + r;
		if (r < 3)
			units[count++] = 40 + r;
	}
	g_autofree uint32_t *order =
		order_by_chaining(&(struct problem){ 43, 4, sizes, weights, first, units }, 65536,
				  &(struct search){ 0 });

	for (uint32_t i = 0; i < 43; i++)
		position[order[i]] = i;
	for (uint32_t r = 0; r < 4; r++) {
		uint32_t low = 43, high = 0;

		for (uint32_t i = first[r]; i < first[r] + 10; i++) {
			low = MIN(low, position[units[i]]);
			high = MAX(high, position[units[i]]);
		}
		cr_assert_eq(high - low + 1, 10, "a requirement's own units are apart");
	}
}

Test(arrangements, a_path_that_is_taken_often_gets_its_own_copies)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(32 << 20);
	uint64_t bases[] = { 0, 32 << 20, 64 << 20 };

	scene_walk(scene, random, 6, 10);
	for (int i = 0; i < 40; i++)
		scene_walk(scene, random, 1, 1);
	owned(proposal) plain =
		propose_fresh(&scene->brief, PLAIN_RECIPE(ARRANGE_DATASET_ORDER, 1));
	owned(proposal) copied =
		propose_fresh(&scene->brief, PLAIN_RECIPE(ARRANGE_DATASET_ORDER, 2));
	owned(spans) spans = spans_new(copied->workload, copied->map, bases);

	spans_locate(spans, 3);
	cr_assert_lt(stretches_span_bytes(spans->in_store), 1 << 20);
	cr_assert_lt(copied->write_bytes, plain->write_bytes * 1.25,
		     "one-off reads were copied too");
	cr_assert_lt(scene_replay(scene, copied).stall_s, scene_replay(scene, plain).stall_s);
}

Test(selection, small_hot_reads_go_before_large_or_rare_ones)
{
	owned(scene) scene = scene_new(1 << 20);
	struct extent rare = { 0, 1, 0 }, large = { 0, 16, 1 }, hot = { 0, 1, 2 };
	struct extent often[] = { large, hot };

	scene_visit(scene, 0, trace_add_requirement(&scene->trace, &rare, 1));
	trace_add_requirement(&scene->trace, often, 2);
	for (int i = 0; i < 4; i++)
		scene_visit(scene, 0, 1);
	owned(workload) workload = brief_learn(&scene->brief, 5, NO_PADDING, NULL);
	g_autofree bool *one = select_units(workload, NULL, PAGE_BYTES);
	g_autofree bool *two = select_units(workload, NULL, 17 * PAGE_BYTES);

	cr_assert(!one[0] && !one[1] && one[2]);
	cr_assert(two[0] && !two[1] && two[2]);
}

static uint64_t shortest_span_by_trial(const struct spans *spans, uint32_t r)
{
	const struct workload *workload = spans->workload;
	const struct store_map *map = spans->map;
	uint64_t best = UINT64_MAX;

	for (uint32_t start = 0; start < map->copy_count; start++) {
		uint32_t last = start;
		uint64_t bytes = 0;

		for (uint32_t i = workload->first_read[r]; i < workload->first_read[r + 1]; i++) {
			uint32_t c = start;

			while (c < map->copy_count && map->copies[c].unit != workload->reads[i])
				c++;
			last = MAX(last, c);
		}
		for (uint32_t c = start; last < map->copy_count && c <= last; c++)
			bytes += workload->units[map->copies[c].unit].size_bytes;
		best = bytes ? MIN(best, bytes) : best;
	}
	return best;
}

Test(spans, are_the_shortest_that_any_copies_give)
{
	for (int seed = 0; seed < 12; seed++) {
		g_autoptr(GRand) random = g_rand_new_with_seed(seed);
		owned(scene) scene = random_scene(random);
		owned(proposal) proposal =
			propose_fresh(&scene->brief, PLAIN_RECIPE(ARRANGE_AMONG_USERS, 2));
		owned(spans) spans = spans_new(proposal->workload, proposal->map, NULL);

		for (uint32_t r = 0; r < proposal->workload->requirement_count; r++) {
			spans_locate(spans, r);
			cr_assert_eq(stretches_span_bytes(spans->in_store),
				     shortest_span_by_trial(spans, r));
		}
	}
}
