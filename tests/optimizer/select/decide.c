#include "optimizer/placement/spread.h"
#include "tests/optimizer/scene.h"

static const uint32_t same_files[SCENE_FILES] = { 0, 1, 2 };

static struct scene *walked_scene(GRand *random)
{
	struct scene *scene = scene_new(1 << 30);

	scene->inputs.redundancy = 1;
	scene_walk(scene, random, 60, 2);
	return scene;
}

static struct proposal *first_layout(const struct scene *scene)
{
	struct decision decision = decide(&scene->inputs, NULL, &(struct optimize_request){ 0 });

	cr_assert_eq(decision.verdict, VERDICT_FIRST_LAYOUT);
	cr_assert_gt(decision.gain, 0.8);
	return decision.proposal;
}

Test(decide, a_steady_workload_is_not_rewritten)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = walked_scene(random);
	owned(proposal) first = first_layout(scene);
	bool lost[8] = { false };
	struct old_layout old_layout = { first->workload, first->map, same_files,
					 .segment_lost = lost };
	struct optimize_request request = { .requested = true };

	cr_assert_eq(decide(&scene->inputs, &old_layout, &request).verdict, VERDICT_NOTHING_NEW);
	for (uint32_t step = 0; step < 60; step++)
		scene_visit(scene, 999, step);
	request.new_visits = request.unsearched_visits = 60;
	cr_assert_eq(decide(&scene->inputs, &old_layout, &request).verdict, VERDICT_GAIN_TOO_SMALL);
}

Test(decide, new_reads_and_damage_cost_only_their_own_segments)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = walked_scene(random);
	owned(proposal) first = first_layout(scene);
	bool lost[8] = { false };
	struct old_layout old_layout = { first->workload, first->map, same_files,
					 .segment_lost = lost };

	cr_assert_eq(first->map->segment_count, 2);
	lost[0] = true;
	struct decision decision =
		decide(&scene->inputs, &old_layout, &(struct optimize_request){ 0 });
	owned(proposal) repair = decision.proposal;

	cr_assert_eq(decision.verdict, VERDICT_REPAIR);
	cr_assert_eq(repair->write_bytes, store_map_segment_bytes(first->map, 0));

	lost[0] = false;
	scene_walk(scene, random, 10, 2);
	decision =
		decide(&scene->inputs, &old_layout, &(struct optimize_request){ .new_visits = 20 });
	owned(proposal) extension = decision.proposal;

	cr_assert_eq(decision.verdict, VERDICT_FASTER);
	cr_assert_eq(extension->reused_count, 2);
	cr_assert_lt(extension->write_bytes, first->write_bytes / 4);
}

Test(decide, a_young_history_is_laid_out_afresh_where_that_gains)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = walked_scene(random);
	owned(proposal) first = first_layout(scene);
	bool lost[8] = { false };
	struct old_layout old_layout = { first->workload, first->map, same_files,
					 .segment_lost = lost };
	struct optimize_request request = { .new_visits = 60, .is_young = true };

	for (uint32_t step = 0; step < 60; step++)
		scene_visit(scene, 999, step);
	cr_assert_eq(decide(&scene->inputs, &old_layout, &request).verdict, VERDICT_GAIN_TOO_SMALL);
	scene_walk(scene, random, 30, 2);
	struct decision decision = decide(&scene->inputs, &old_layout, &request);
	owned(proposal) fresh = decision.proposal;

	cr_assert_eq(decision.verdict, VERDICT_FASTER);
	cr_assert_eq(fresh->reused_count, 0);
}

static struct old_layout old_layout_of(const struct proposal *proposal, const bool *lost)
{
	return (struct old_layout){ proposal->workload,
				    proposal->map,
				    same_files,
				    lost,
				    .method = proposal->method,
				    .move_count = proposal->steps.moves };
}

/* Whether the copies from one on are in the order of the dataset. */
static bool ascends_from(const struct store_map *map, uint32_t first)
{
	for (uint32_t c = first + 1; c < map->copy_count; c++)
		if (map->copies[c].unit < map->copies[c - 1].unit)
			return false;
	return true;
}

/* Reads every other block of a new stretch of file 0, from the last to the first. */
static void read_backwards(struct scene *scene, uint32_t stretch)
{
	struct extent extents[8];

	for (uint32_t i = 0; i < G_N_ELEMENTS(extents); i++)
		extents[i] = (struct extent){ stretch * 10000 + 1000 - i * 20, 10, 0 };
	scene_visit(scene, stretch,
		    trace_add_requirement(&scene->trace, extents, G_N_ELEMENTS(extents)));
}

Test(extension, starts_as_its_layout_did_however_often_it_is_extended)
{
	static const char *const methods[START_COUNT] = { "extension", "extension of chains",
							  "extension of first touch" };
	const bool lost[8] = { false };

	for (enum start start = 0; start < START_COUNT; start++) {
		owned(scene) scene = scene_new(1 << 30);

		read_backwards(scene, 0);
		owned(proposal) latest = propose_fresh(&scene->inputs, PLAIN_CANDIDATE(start, 1));

		for (uint32_t stretch = 1; stretch <= 2; stretch++) {
			owned(proposal) old = g_steal_pointer(&latest);
			struct old_layout old_layout = old_layout_of(old, lost);

			read_backwards(scene, stretch);
			/* The first learns all visits again, and the second only the latest. */
			latest = propose_extension(&scene->inputs, &old_layout,
						   stretch == 1 ? UINT32_MAX : 1);
			cr_assert_str_eq(latest->method, methods[start]);
			cr_assert_eq(latest->map->copy_count, old->map->copy_count + 8);
			if (start != START_CHAINS)
				cr_assert_eq(ascends_from(latest->map, old->map->copy_count),
					     start == START_DATASET_ORDER);
		}
	}
}

/* Each of 8 runs reads the same scattered index in file 1, and then 8 MiB of its own. */
static struct scene *scene_with_index(uint32_t node_count)
{
	struct scene *scene = scene_new(1 << 30);
	g_autofree struct extent *nodes = g_new(struct extent, node_count);

	for (uint32_t i = 0; i < node_count; i++)
		nodes[i] = (struct extent){ i * 1000, 1, 1 };
	for (uint32_t run = 0; run < 8; run++) {
		scene_visit(scene, run, trace_add_requirement(&scene->trace, nodes, node_count));
		scene_visit(scene, run,
			    trace_add_requirement(&scene->trace,
						  &(struct extent){ run * 9999, 2048, 0 }, 1));
	}
	return scene;
}

static void assert_preloads_index(const struct store_map *map, uint32_t node_count)
{
	cr_assert_eq(store_map_preload_bytes(map), node_count * PAGE_BYTES);
	for (uint32_t i = 0; i < map->preload_count; i++)
		for (uint32_t c = map->preload[i].first; c < map->preload[i].end; c++)
			cr_assert_eq(map->units->at[map->copies[c].unit].file, 1);
}

Test(extension, keeps_the_hot_set_and_puts_back_what_it_lost_of_it)
{
	enum { NODES = 100 };
	owned(scene) scene = scene_with_index(NODES);
	g_autoptr(GArray) index =
		g_array_append_vals(g_array_new(FALSE, FALSE, sizeof(struct unit)),
				    &(struct unit){ 0, NODES * 1000 * PAGE_BYTES, 1 }, 1);
	owned(proposal) first =
		propose_fresh(&scene->inputs, (struct candidate){ .redundancy = 1,
								  .preload_bytes = 1 << 20,
								  .hot_ranges = index });
	g_autofree bool *is_dead = g_new0(bool, first->map->units->count);
	bool lost[8] = { false };
	struct old_layout old_layout = old_layout_of(first, lost);

	assert_preloads_index(first->map, NODES);
	read_backwards(scene, 9);
	owned(proposal) longer = propose_extension(&scene->inputs, &old_layout, 1);

	assert_preloads_index(longer->map, NODES);
	is_dead[first->map->copies[NODES / 2].unit] = true;
	old_layout.unit_is_dead = is_dead;
	owned(proposal) patched = propose_extension(&scene->inputs, &old_layout, 1);

	assert_preloads_index(patched->map, NODES);
	cr_assert_eq(patched->map->preload_count, 3);
	lost[0] = true;
	owned(proposal) repaired = propose_extension(&scene->inputs, &old_layout, 1);

	assert_preloads_index(repaired->map, NODES);
	cr_assert_eq(repaired->map->preload_count, 1);
}

static uint32_t further_copies(const struct store_map *map)
{
	uint32_t count = 0;

	for (uint32_t u = 0; u < map->units->count; u++)
		count += MAX(store_map_copies(map, u), 1) - 1;
	return count;
}

Test(extension, counts_the_moves_and_copies_of_the_segments_that_it_keeps)
{
	owned(scene) scene = scene_of_planes(0);
	owned(proposal) first = propose_fresh(&scene->inputs, COPYING_CANDIDATE(1.5));
	g_autofree bool *lost = g_new0(bool, first->map->segment_count);
	struct old_layout old_layout = old_layout_of(first, lost);

	cr_assert(first->steps.moves && first->steps.copies);
	cr_assert_eq(first->steps.copies, further_copies(first->map));
	cr_assert_leq(first->steps.moves + first->steps.copies, first->map->copy_count);
	scene_visit(scene, 99,
		    trace_add_requirement(&scene->trace, &(struct extent){ 0, 9, 1 }, 1));
	owned(proposal) longer = propose_extension(&scene->inputs, &old_layout, 1);

	cr_assert_eq(longer->steps.moves, first->steps.moves);
	cr_assert_eq(longer->steps.copies, first->steps.copies);

	/* With every segment lost and no room for more, nothing is left to count. */
	memset(lost, true, first->map->segment_count);
	scene->inputs.room_bytes = 0;
	owned(proposal) empty = propose_extension(&scene->inputs, &old_layout, 1);

	cr_assert(!empty->map->copy_count && !empty->steps.moves && !empty->steps.copies);
}

Test(steps, are_none_in_a_store_of_only_the_preload_set_or_of_nothing)
{
	owned(scene) scene = scene_of_planes(0);
	struct candidate candidate = COPYING_CANDIDATE(1.5);

	candidate.preload_bytes = 16 << 20;
	for (candidate.stores = STORE_PRELOAD_SET; candidate.stores <= STORE_NOTHING;
	     candidate.stores++) {
		owned(proposal) proposal = propose_fresh(&scene->inputs, candidate);

		cr_assert_eq(proposal->write_bytes > 0, candidate.stores == STORE_PRELOAD_SET);
		cr_assert(!proposal->steps.moves && !proposal->steps.copies);
	}
}

Test(spread, a_hot_segment_is_shared_and_its_demand_moves_when_a_disk_goes)
{
	uint64_t bytes[] = { 10, 10, 10, 10 }, demand[] = { 900, 40, 30, 30 },
		 room[] = { 100, 100 };
	double speeds[] = { 1, 1 }, load[2] = { 0 };
	struct spread_request request = { 4, 2, bytes, demand, room, speeds, 10 };
	g_autoptr(GArray) holdings = spread_place(&request);
	struct holding *holding = (struct holding *)holdings->data;

	cr_assert_eq(holdings->len, 5);
	spread_assign(demand, 4, speeds, 2, holding, 5);
	for (int i = 0; i < 5; i++)
		load[holding[i].disk] += (double)holding[i].share * demand[holding[i].segment];
	cr_assert_float_eq(load[0], load[1], 5);

	holding[0].in_service = false;
	spread_assign(demand, 4, speeds, 2, holding, 5);
	cr_assert(holding[0].share == 0 && holding[1].segment == 0 && holding[1].share == 1);

	request.replica_bytes = 9;
	g_autoptr(GArray) single = spread_place(&request);

	cr_assert_eq(single->len, 4);
	room[0] = room[1] = 15;
	cr_assert_null(spread_place(&request));
}
