#include "optimizer/planning/mirror.h"

#include "optimizer/planning/contest.h"
#include "optimizer/planning/segments.h"
#include "tests/optimizer/planning/scene.h"

enum { STEP_PAGES = 128, STEPS = 256, FILE_BYTES = STEPS * STEP_PAGES * PAGE_BYTES };
enum { LAST_STEP = 150 };

static const struct recipe plain = { ARRANGE_DATASET_ORDER, .redundancy = 1 };
static const struct recipe mirrored = { ARRANGE_DATASET_ORDER, .redundancy = 2,
					.is_mirrored = true };

/* Requirement r is the r-th stretch of the first file. */
static struct scene *street_new(void)
{
	struct scene *scene = scene_new(FILE_BYTES);

	for (uint32_t step = 0; step < STEPS; step++)
		trace_add_requirement(
			&scene->trace,
			&(struct extent){ (uint64_t)step * STEP_PAGES, STEP_PAGES, 0 }, 1);
	return scene;
}

static void walk(struct scene *scene, int from, int to)
{
	uint32_t stream = scene->trace.visits->len;

	for (int step = from, by = to > from ? 1 : -1; step != to + by; step += by)
		scene_visit(scene, stream, step);
}

static struct scene *street_walked_both_ways(void)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	struct scene *scene = street_new();

	for (int i = 0; i < 60; i++) {
		int from = g_rand_int_range(random, 40, STEPS - 40);

		walk(scene, from, from + (i % 2 ? 40 : -40));
	}
	return scene;
}

Test(mirror, an_image_is_the_same_unit_and_its_neighbours_change_sides)
{
	owned(scene) scene = street_walked_both_ways();
	owned(proposal) proposal = propose_fresh(&scene->brief, mirrored);
	const struct store_map *map = proposal->map;

	cr_assert_gt(map->segment_count, 4);
	for (uint32_t c = 0; c < map->copy_count; c++) {
		cr_assert_eq(store_map_image(map, c), map->copy_count - 1 - c);
		cr_assert_eq(map->copies[store_map_image(map, c)].unit, map->copies[c].unit);
	}
}

Test(mirror, is_known_by_all_of_its_units_and_has_one_partner)
{
	static const struct copy copies[] = {
		{ 0, 0, 0 }, { 1, 0, 0 }, { 2, 0, 0 }, /* a segment */
		{ 2, 1, 0 }, { 3, 1, 0 }, { 0, 1, 0 }, /* another unit in the middle */
		{ 1, 2, 0 }, { 0, 2, 0 },	       /* too short */
		{ 2, 3, 0 }, { 1, 3, 0 }, { 0, 3, 0 }, /* its mirror */
		{ 2, 4, 0 }, { 1, 4, 0 }, { 0, 4, 0 }, /* one too many */
	};
	owned(scene) scene = street_walked_both_ways();
	owned(workload) workload = brief_learn(&scene->brief, 1, NO_PADDING, NULL);
	owned(store_map) map = store_map_empty(workload);

	map->copies = g_memdup2(copies, sizeof(copies));
	map->copy_count = G_N_ELEMENTS(copies);
	map->segment_count = 5;
	store_map_index(map, workload);
	cr_assert_arr_eq(map->mirror_of, ((uint32_t[]){ 3, NONE, NONE, 0, NONE }),
			 5 * sizeof(uint32_t));
}

Test(mirror, short_of_room_the_most_read_segment_outside_the_opening_gets_one)
{
	owned(scene) scene = street_new();

	walk(scene, 0, STEPS - 1);
	for (int i = 0; i < 5; i++) {
		walk(scene, 0, 20);
		walk(scene, STEPS / 2 + 12, STEPS / 2 + 10);
	}
	owned(proposal) proposal = propose_fresh(&scene->brief, plain);
	struct store_map *map = proposal->map;
	uint32_t count = map->segment_count, busy = map->copies[(STEPS / 2 + 11) * 8].segment;

	map->opening = g_memdup2(&(struct copy_run){ 0, map->first_in_segment[1] },
				 sizeof(struct copy_run));
	map->opening_count = 1;
	mirrors_append(proposal->workload, store_map_segment_bytes(map, proposal->workload, busy),
		       map);
	cr_assert_eq(map->segment_count, count + 1);
	cr_assert_eq(map->mirror_of[busy], count);
}

/* What has to be fetched before a stream's first read, at LAST_STEP, is served. */
static uint64_t bytes_before_first_read(const struct scene *scene, struct recipe recipe,
					bool loses_mirrors)
{
	g_autofree struct planner_stream *stream = g_new0(struct planner_stream, 1);
	owned(proposal) proposal = propose_fresh(&scene->brief, recipe);
	const struct store_map *map = proposal->map;
	owned(planner) planner = planner_new(proposal->workload, map, &scene->brief.setup);
	uint64_t bytes = 0;
	struct route route;
	struct plan plan;

	for (uint32_t s = map->segment_count / 2; loses_mirrors && s < map->segment_count; s++)
		planner_lose_segment(planner, s);
	planner_route(planner, stream,
		      &(struct access){ 0, 0, FILE_BYTES,
					(uint64_t)LAST_STEP * STEP_PAGES * PAGE_BYTES, PAGE_BYTES,
					false },
		      &route, &plan);
	cr_assert_neq(route.pieces[0].copy, NONE);
	for (uint32_t i = 0; i < plan.urgent.count; i++)
		bytes += plan.urgent.items[i].size_bytes;
	return bytes;
}

Test(mirror, spares_a_backward_reader_the_wait_for_its_whole_window)
{
	owned(scene) scene = street_new();

	walk(scene, LAST_STEP, 0);
	uint64_t plain_bytes = bytes_before_first_read(scene, plain, false);

	cr_assert_lt(bytes_before_first_read(scene, mirrored, false), plain_bytes / 2);
	cr_assert_eq(bytes_before_first_read(scene, mirrored, true), plain_bytes);
}

Test(mirror, is_chosen_only_for_one_disk_that_seeks_and_within_the_redundancy)
{
	owned(scene) scene = street_walked_both_ways();
	struct brief cloud = scene->brief, two_disks = scene->brief, no_copies = scene->brief;

	cloud.setup.store = cloud.setup.dataset = CLOUD_DEVICE;
	two_disks.disk_count = 2;
	no_copies.redundancy = 1;
	cr_assert(choose_recipe(&scene->brief).is_mirrored);
	cr_assert(!choose_recipe(&cloud).is_mirrored);
	cr_assert(!choose_recipe(&two_disks).is_mirrored);
	cr_assert(!choose_recipe(&no_copies).is_mirrored);
}

Test(mirror, is_not_chosen_for_forward_readers)
{
	owned(scene) scene = street_new();

	for (int i = 0; i < 60; i++)
		walk(scene, i * 37 % (STEPS - 40), i * 37 % (STEPS - 40) + 39);
	cr_assert(!choose_recipe(&scene->brief).is_mirrored);
}

Test(mirror, shares_the_demand_with_its_original)
{
	owned(scene) scene = street_walked_both_ways();
	owned(proposal) proposal = propose_fresh(&scene->brief, mirrored);
	g_autofree uint64_t *demand = segments_demand(proposal->workload, proposal->map);

	for (uint32_t s = 0; s < proposal->map->segment_count; s++) {
		cr_assert_gt(demand[s], 1);
		cr_assert_eq(demand[s], demand[proposal->map->mirror_of[s]]);
	}
}

Test(mirror, in_a_full_store_the_least_read_one_makes_way_for_new_ground)
{
	enum { KNOWN_STEPS = 192, NEW_STEPS = 20, STEP_BYTES = STEP_PAGES * PAGE_BYTES };
	owned(scene) scene = street_new();

	walk(scene, 0, KNOWN_STEPS - 1);
	walk(scene, 0, KNOWN_STEPS - 40);
	owned(proposal) first = propose_fresh(&scene->brief, mirrored);
	const struct store_map *map = first->map;
	g_autofree bool *lost = g_new0(bool, map->segment_count);
	struct standing standing = { first->workload, map, (uint32_t[SCENE_FILES]){ 0, 1, 2 }, lost,
				     NULL };

	scene->brief.room_bytes = first->write_bytes;
	walk(scene, KNOWN_STEPS, KNOWN_STEPS + NEW_STEPS - 1);
	owned(proposal) extension = propose_extension(&scene->brief, &standing);
	uint32_t last_original = map->segment_count / 2 - 1;

	cr_assert_eq(extension->write_bytes, NEW_STEPS * STEP_BYTES);
	cr_assert_eq(store_map_unique_bytes(extension->map, extension->workload),
		     (KNOWN_STEPS + NEW_STEPS) * STEP_BYTES);
	cr_assert_leq(store_map_bytes(extension->map, extension->workload), first->write_bytes);
	cr_assert_eq(extension->kept_count, map->segment_count - 1);
	cr_assert_eq(extension->map->mirror_of[last_original], NONE);
	cr_assert(!extension->is_repair);
}
