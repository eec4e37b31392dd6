/* Shares, kept bytes and several disks in the simulator, and the policies that are for them. */
#include "optimizer/prefetch/policy.h"
#include "tests/optimizer/scene.h"

enum { MIB = 1 << 20, MIB_PAGES = MIB / PAGE_BYTES, SMALL_FILES = 200 };

static void read_pages(struct scene *scene, uint32_t stream, uint32_t file, uint64_t first,
		       uint32_t count)
{
	scene_visit(
		scene, stream,
		trace_add_requirement(&scene->trace, &(struct extent){ first, count, file }, 1));
	/* A reader that does not think leaves no spare time. */
	g_array_index(scene->trace.visits, struct visit, scene->trace.visits->len - 1).pause_us = 0;
}

/* Plays the scene with nothing learnt, and without one policy unless that is NULL. */
static struct simulated play_on_share(struct scene *scene, struct device store,
				      const struct prefetch_policy *without)
{
	struct simulation simulation = inputs_simulation(&scene->inputs, UINT32_MAX);
	owned(workload) nothing = inputs_learn(&scene->inputs, 0, 0, NULL);
	owned(store_map) map = store_map_empty(nothing->units);
	struct tuning tuning = { 0 };

	/* It would fetch much the same as each of the others. */
	tuning_edit(&tuning, &around_policy.about)->is_off = true;
	if (without)
		tuning_edit(&tuning, &without->about)->is_off = true;
	simulation.setup.dataset = (struct device){ 10e-3, 50e-6, 100e6 };
	simulation.setup.store = store;
	simulation.setup.tuning = &tuning;
	simulation.one_device = false;
	simulation.is_share = simulation.has_log = true;
	simulation.fill_bytes = 1024 * MIB;
	return simulate(&simulation, &(struct mounted_layout){ nothing, .map = map });
}

static void assert_halves_stall(struct scene *scene, struct device store,
				const struct prefetch_policy *policy, uint32_t run)
{
	double with_s = play_on_share(scene, store, NULL).run_stall_s[run];
	double without_s = play_on_share(scene, store, policy).run_stall_s[run];

	cr_assert_lt(with_s, without_s / 2, "%s: %g s, against %g s", policy->about.name, with_s,
		     without_s);
}

Test(shares, a_second_run_reads_the_log_and_is_fetched_ahead_of_in_it)
{
	owned(scene) scene = scene_new(UINT64_C(8) << 30);

	for (uint32_t i = 0; i < 2 * 500; i++)
		read_pages(scene, i / 500, 0, i % 500 * 7919 % 2000 * MIB_PAGES, 4);
	struct simulated result = play_on_share(scene, SSD_DEVICE, NULL);

	cr_assert_gt(result.run_stall_s[0], 500 * 10e-3);
	cr_assert_lt(result.run_stall_s[1], result.run_stall_s[0] / 10);
	assert_halves_stall(scene, CLOUD_DEVICE, &log_policy, 1);
}

Test(shares, a_file_that_is_read_in_order_fills_the_link)
{
	owned(scene) scene = scene_new(64 * MIB);

	read_pages(scene, 0, 0, 0, 64 * MIB_PAGES);
	cr_assert_lt(play_on_share(scene, SSD_DEVICE, NULL).stall_s, 1.5 * 64 * MIB / 100e6);
	assert_halves_stall(scene, SSD_DEVICE, &sequential_policy, 0);
}

Test(shares, a_reader_that_thinks_finds_what_lay_around_its_misses)
{
	owned(scene) scene = scene_new(16 * MIB);

	for (uint32_t i = 0; i < 300; i++) {
		read_pages(scene, 0, 0, i * 997 % (16 * MIB_PAGES), 1);
		g_array_index(scene->trace.visits, struct visit, i).pause_us = 20000;
	}
	assert_halves_stall(scene, SSD_DEVICE, &fill_policy, 0);
}

Test(shares, small_files_are_ready_when_a_reader_comes_to_them)
{
	owned(scene) scene = scene_new(0);
	struct file_node nodes[SMALL_FILES];
	uint64_t bytes[SMALL_FILES];

	for (uint32_t file = 0; file < SMALL_FILES; file++) {
		nodes[file] = (struct file_node){ file, 0, NONE };
		bytes[file] = 2 * PAGE_BYTES;
		read_pages(scene, 0, file, 0, 2);
	}
	scene->inputs.files = (struct file_tree){ SMALL_FILES, bytes, nodes };
	assert_halves_stall(scene, SSD_DEVICE, &neighbours_policy, 0);
}

Test(several_disks, readers_side_by_side_wait_less_and_read_no_more)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(5);
	owned(scene) scene = scene_new(UINT64_C(4) << 30);

	for (uint32_t stream = 0; stream < 4; stream++)
		for (int step = 0; step < 20; step++)
			scene_visit(scene, stream, scene_scatter(scene, random, 100, 16));
	scene->inputs.one_device = false;
	scene->inputs.disk_count = 4;
	owned(proposal) proposal =
		propose_fresh(&scene->inputs, PLAIN_CANDIDATE(START_FIRST_TOUCH, 1));
	struct mounted_layout mounted = { proposal->workload, .map = proposal->map };
	struct simulation simulation = inputs_simulation(&scene->inputs, UINT32_MAX);

	simulation.reader_count = 4;
	struct simulated four = simulate(&simulation, &mounted);

	simulation.disk_count = 1;
	struct simulated one = simulate(&simulation, &mounted);

	cr_assert_lt(four.stall_s, one.stall_s / 2, "%g s, against %g s", four.stall_s,
		     one.stall_s);
	cr_assert_lt(four.bytes_read, 1.1 * (double)one.bytes_read);
}
