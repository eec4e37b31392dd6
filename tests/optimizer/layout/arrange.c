/* Units, and every arrangement of them. */
#include "optimizer/layout/order.h"
#include "optimizer/layout/spans.h"
#include "tests/optimizer/scene.h"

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

	for (uint32_t u = units_seek(workload->units, extent->file, at); at < end; u++) {
		cr_assert_lt(u, workload->units->first_of_file[extent->file + 1]);
		cr_assert_eq(workload->units->at[u].offset_bytes, at);
		cr_assert_leq(workload->units->at[u].size_bytes, USUAL_UNIT_BYTES);
		at = unit_end(&workload->units->at[u]);
		cr_assert_leq(at, end);
	}
}

Test(units, every_extent_is_made_of_whole_units)
{
	for (int seed = 0; seed < 100; seed++) {
		g_autoptr(GRand) random = g_rand_new_with_seed(seed);
		owned(scene) scene = random_scene(random);
		owned(workload) workload = inputs_learn(&scene->inputs, 30, seed % 2, NULL);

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
	g_autoptr(GArray) units =
		units_cut(&scene->trace, 1, &(struct file_tree){ 8, bytes, NULL }, 2, NULL);

	cr_assert_eq(units->len, 3);
	for (uint32_t i = 0; i < 3; i++)
		cr_assert_eq(g_array_index(units, struct unit, i).file, 4 + i);
}

Test(units, short_gaps_come_along)
{
	/* 400 pages are read, with gaps of 4, 9, 8 and 300 pages. */
	static const struct extent extents[] = {
		{ 0, 80, 0 }, { 84, 80, 0 }, { 173, 80, 0 }, { 261, 80, 0 }, { 641, 80, 0 }
	};
	owned(scene) scene = scene_new(1 << 30);
	uint64_t bytes = 0;

	scene_visit(scene, 0, trace_add_requirement(&scene->trace, extents, G_N_ELEMENTS(extents)));
	g_autoptr(GArray) units = units_cut(&scene->trace, 1, &scene->inputs.files, 0, NULL);

	for (uint32_t u = 0; u < units->len; u++)
		bytes += g_array_index(units, struct unit, u).size_bytes;
	cr_assert_eq(bytes, 412 * PAGE_BYTES);
}

Test(arrangements, keep_the_bounds_and_store_all_that_fits)
{
	for (int seed = 0; seed < 150; seed++) {
		g_autoptr(GRand) random = g_rand_new_with_seed(seed);
		owned(scene) scene = random_scene(random);
		bool is_tight = seed % 3 == 0, is_lean = seed % 7 < 2;

		scene->inputs.redundancy = g_rand_double_range(random, 1, 3);
		if (is_tight)
			scene->inputs.room_bytes = g_rand_int_range(random, 1, 2 << 20);
		owned(proposal) proposal = propose_fresh(
			&scene->inputs,
			(struct candidate){ seed % START_COUNT, 16, .moves_freely = seed % 5,
					    .sibling_share = seed % 4,
					    .stores = is_lean ? STORE_WHAT_GAINS : STORE_ALL });
		uint64_t bytes = store_map_bytes(proposal->map);

		cr_assert_leq(bytes, scene->inputs.room_bytes);
		cr_assert_leq(bytes,
			      scene->inputs.redundancy * store_map_unique_bytes(proposal->map));
		for (uint32_t u = 0; !is_tight && !is_lean && u < proposal->workload->units->count;
		     u++)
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
	g_autofree uint32_t *order = order_by_chaining(
		&(struct problem){ 43, 4, sizes, weights, first, units, 65536, NULL },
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

Test(arrangements, crossing_requirements_each_get_a_copy_in_one_piece)
{
	owned(scene) scene = scene_of_planes(0);
	owned(proposal) plain =
		propose_fresh(&scene->inputs, PLAIN_CANDIDATE(START_DATASET_ORDER, 1));

	scene->inputs.redundancy = 3;
	owned(proposal) copied = propose_fresh(&scene->inputs, COPYING_CANDIDATE(3));
	struct figures figures =
		spans_figures(copied->workload, copied->map, (uint64_t[SCENE_FILES]){ 0 });

	cr_assert_gt(copied->steps.copies, 0);
	cr_assert_gt(figures.seeks_before, 8 * figures.seeks);
	cr_assert_lt(scene_simulate(scene, copied).stall_s,
		     scene_simulate(scene, plain).stall_s / 2);
}

Test(arrangements, what_lies_well_in_the_dataset_needs_no_room)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(1 << 30);
	struct candidate candidate = PLAIN_CANDIDATE(START_CHAINS, 1);

	scene->file_bytes[SCENE_FILES - 1] = UINT64_C(2) << 30;
	scene_visit(scene, 99,
		    trace_add_requirement(
			    &scene->trace,
			    &(struct extent){ (1 << 18) + 999, 8192, SCENE_FILES - 1 }, 1));
	scene_walk(scene, random, 4, 1);
	owned(proposal) whole = propose_fresh(&scene->inputs, candidate);

	candidate.stores = STORE_WHAT_GAINS;
	owned(proposal) lean = propose_fresh(&scene->inputs, candidate);

	cr_assert_eq(whole->write_bytes - lean->write_bytes, 8192 * PAGE_BYTES, "%lu of %lu",
		     lean->write_bytes, whole->write_bytes);
	scene->inputs.setup.store = SSD_DEVICE;
	cr_assert_not(inputs_count_dataset(&scene->inputs));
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
	owned(workload) workload = inputs_learn(&scene->inputs, 5, 0, NULL);
	g_autofree bool *one = admit_units(workload, NULL, PAGE_BYTES);
	g_autofree bool *two = admit_units(workload, NULL, 17 * PAGE_BYTES);

	cr_assert(!one[0] && !one[1] && one[2]);
	cr_assert(two[0] && !two[1] && two[2]);
}

Test(spans, have_each_unit_once_in_the_store_or_in_the_dataset)
{
	for (int seed = 0; seed < 40; seed++) {
		g_autoptr(GRand) random = g_rand_new_with_seed(seed);
		owned(scene) scene = random_scene(random);

		scene->inputs.room_bytes = seed % 2 ? 1 << 20 : 1 << 30;
		owned(proposal) proposal = propose_fresh(&scene->inputs, COPYING_CANDIDATE(2));
		const struct workload *workload = proposal->workload;
		owned(spans) spans =
			spans_new(workload, proposal->map, (uint64_t[]){ 0, 4 << 20, 8 << 20 });

		for (uint32_t r = 0; r < workload->requirement_count; r++) {
			g_autofree uint8_t *count = g_new0(uint8_t, workload->units->count);

			spans_locate(spans, r);
			for (uint32_t i = 0; i < spans->in_store->len; i++)
				count[proposal->map
					      ->copies[g_array_index(spans->in_store,
								     struct stretch, i)
							       .index]
					      .unit]++;
			for (uint32_t i = 0; i < spans->left_out->len; i++)
				count[g_array_index(spans->left_out, struct stretch, i).index]++;
			for (uint32_t i = workload->first_read[r]; i < workload->first_read[r + 1];
			     i++)
				cr_assert_eq(count[workload->reads[i]], 1);
			cr_assert_eq(spans->in_store->len + spans->left_out->len,
				     spans->before->len);
		}
	}
}

/* With no pauses the walk is one requirement, which any order of its units would make
 * contiguous. */
Test(arrangements, follow_the_order_of_reading_where_the_cache_cannot_hold_a_requirement)
{
	enum { BLOCKS = 256, BLOCK_PAGES = 8, STRIDE = 37 };
	owned(scene) scene = scene_new(BLOCKS * BLOCK_PAGES * PAGE_BYTES);
	struct extent extents[BLOCKS];

	for (uint32_t i = 0; i < BLOCKS; i++)
		extents[i] = (struct extent){ i * STRIDE % BLOCKS * BLOCK_PAGES, BLOCK_PAGES, 0 };
	scene_visit(scene, 0, trace_add_requirement(&scene->trace, extents, BLOCKS));
	scene->inputs.setup.cache_bytes = 1 << 20;
	owned(proposal) proposal =
		propose_fresh(&scene->inputs, PLAIN_CANDIDATE(START_DATASET_ORDER, 1));
	owned(proposal) moved = propose_fresh(
		&scene->inputs, (struct candidate){ START_DATASET_ORDER, 1, .moves_freely = true });

	cr_assert_lt(scene_simulate(scene, moved).stall_s,
		     scene_simulate(scene, proposal).stall_s / 2);
}

/* Each run reads the same scattered index in file 1, and then a plane. */
Test(arrangements, hot_units_come_first_and_once_and_nothing_is_lost)
{
	enum { NODES = 100 };
	owned(scene) scene = scene_new(UINT64_C(2) << 30);
	struct candidate candidate = COPYING_CANDIDATE(3);
	struct extent nodes[NODES];

	for (uint32_t i = 0; i < NODES; i++)
		nodes[i] = (struct extent){ i * 1000, 1, 1 };
	for (uint32_t run = 0; run < 18; run++) {
		scene_visit(scene, run, trace_add_requirement(&scene->trace, nodes, NODES));
		scene_read_plane(scene, run, run % 3, 5 + run % 2, 256, NULL);
	}
	candidate.preload_bytes = 1 << 20;
	owned(proposal) plain = propose_fresh(&scene->inputs, candidate);

	g_autoptr(GArray) index = g_array_new(FALSE, FALSE, sizeof(struct unit));

	candidate.hot_ranges =
		g_array_append_vals(index, &(struct unit){ 0, NODES * 1000 * PAGE_BYTES, 1 }, 1);
	owned(proposal) gathered = propose_fresh(&scene->inputs, candidate);
	const struct store_map *map = gathered->map;

	for (uint32_t c = 0; c < NODES; c++) {
		cr_assert_eq(map->units->at[map->copies[c].unit].file, 1);
		cr_assert_eq(store_map_copies(map, map->copies[c].unit), 1);
	}
	cr_assert_eq(store_map_preload_bytes(map), NODES * PAGE_BYTES);
	cr_assert_eq(store_map_unique_bytes(map), store_map_unique_bytes(plain->map));
}

/* The first run read around pages 1 and 3 to 11, which the second read. */
Test(arrangements, a_requirement_that_may_be_copied_gains_its_short_gaps)
{
	static const struct extent around[] = { { 0, 1, 0 }, { 2, 1, 0 }, { 12, 1, 0 } };
	static const struct extent between[] = { { 1, 1, 0 }, { 3, 9, 0 } };
	static const bool has_room[] = { true, true, true, true, true };
	owned(scene) scene = scene_new(1 << 20);

	scene_visit(scene, 0, trace_add_requirement(&scene->trace, around, G_N_ELEMENTS(around)));
	scene_visit(scene, 1, trace_add_requirement(&scene->trace, between, G_N_ELEMENTS(between)));
	owned(workload) workload = inputs_learn(&scene->inputs, 2, 0, NULL);

	cr_assert_eq(workload->units->count, G_N_ELEMENTS(has_room));
	for (int closes_gaps = false; closes_gaps <= true; closes_gaps++) {
		struct problem problem =
			problem_pose(&scene->inputs, workload, has_room, closes_gaps);

		cr_assert_eq(problem_length(&problem, 0), closes_gaps ? 4 : 3);
		problem_clear(&problem);
	}
}
