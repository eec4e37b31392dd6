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
	struct decision decision = decide(&scene->inputs, NULL, &(struct occasion){ 0 });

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
	struct standing standing = { first->workload, first->map, same_files, lost, NULL };
	struct occasion occasion = { .requested = true };

	cr_assert_eq(decide(&scene->inputs, &standing, &occasion).verdict, VERDICT_NOTHING_NEW);
	for (uint32_t step = 0; step < 60; step++)
		scene_visit(scene, 999, step);
	occasion.new_visits = occasion.unsearched_visits = 60;
	cr_assert_eq(decide(&scene->inputs, &standing, &occasion).verdict, VERDICT_GAIN_TOO_SMALL);
}

Test(decide, new_reads_and_damage_cost_only_their_own_segments)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = walked_scene(random);
	owned(proposal) first = first_layout(scene);
	bool lost[8] = { false };
	struct standing standing = { first->workload, first->map, same_files, lost, NULL };

	cr_assert_eq(first->map->segment_count, 2);
	lost[0] = true;
	struct decision decision = decide(&scene->inputs, &standing, &(struct occasion){ 0 });
	owned(proposal) repair = decision.proposal;

	cr_assert_eq(decision.verdict, VERDICT_REPAIR);
	cr_assert_eq(repair->write_bytes, store_map_segment_bytes(first->map, 0));

	lost[0] = false;
	scene_walk(scene, random, 10, 2);
	decision = decide(&scene->inputs, &standing, &(struct occasion){ .new_visits = 20 });
	owned(proposal) extension = decision.proposal;

	cr_assert_eq(decision.verdict, VERDICT_FASTER);
	cr_assert_eq(extension->kept_count, 2);
	cr_assert_lt(extension->write_bytes, first->write_bytes / 4);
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
