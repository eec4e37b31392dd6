#include "optimizer/prefetch/policy.h"
#include "tests/optimizer/scene.h"

enum { MIB = 1 << 20, MIB_PAGES = MIB / PAGE_BYTES };

#define PAGE_S (PAGE_BYTES / HDD_DEVICE.bytes_per_s)

static void read_pages(struct scene *scene, uint32_t stream, uint32_t file, uint64_t first,
		       uint32_t count)
{
	scene_visit(
		scene, stream,
		trace_add_requirement(&scene->trace, &(struct extent){ first, count, file }, 1));
}

static struct simulation whole(const struct scene *scene)
{
	return inputs_simulation(&scene->inputs, UINT32_MAX);
}

static struct simulated play(const struct simulation *simulation, const struct proposal *proposal)
{
	return simulate(simulation,
			&(struct mounted_layout){ proposal->workload, .map = proposal->map });
}

Test(simulator, a_bare_disk_charges_a_seek_or_a_short_gap_and_the_transfer)
{
	owned(scene) scene = scene_new(1 << 30);

	read_pages(scene, 0, 0, 100000, 10);
	read_pages(scene, 0, 0, 100015, 10);
	read_pages(scene, 0, 0, 0, 10);
	read_pages(scene, 0, 0, 100000, 10); /* cached */
	struct simulation simulation = whole(scene);
	struct simulated bare = simulate_bare(&simulation);

	cr_assert_float_eq(bare.stall_s, 2 * HDD_DEVICE.access_s + 35 * PAGE_S, 1e-6);
	cr_assert_eq(bare.bytes_read, 30 * PAGE_BYTES);
	cr_assert_gt(simulate_passthrough(&simulation).stall_s, bare.stall_s + 3 * TRIP_S);
}

Test(simulator, each_run_begins_cold_unless_readers_share_a_mount)
{
	owned(scene) scene = scene_new(1 << 30);

	read_pages(scene, 0, 0, 0, 10);
	read_pages(scene, 1, 0, 0, 10);
	struct simulation simulation = whole(scene);

	cr_assert_eq(simulate_bare(&simulation).bytes_read, 20 * PAGE_BYTES);
	simulation.reader_count = 2;
	cr_assert_eq(simulate_bare(&simulation).bytes_read, 10 * PAGE_BYTES);
}

Test(simulator, readers_wait_for_one_another_at_a_disk)
{
	owned(scene) scene = scene_new(1 << 30);

	read_pages(scene, 0, 0, 0, 1);
	read_pages(scene, 1, 1, 0, 1);
	struct simulation simulation = whole(scene);

	simulation.reader_count = 2;
	struct simulated both = simulate_bare(&simulation);

	cr_assert_float_eq(both.run_stall_s[1], 2 * both.run_stall_s[0], 1e-6);
}

Test(simulator, a_bounded_page_cache_loses_what_was_read_longest_ago)
{
	owned(scene) scene = scene_new(1 << 30);

	read_pages(scene, 0, 0, 0, 8 * MIB_PAGES);
	read_pages(scene, 0, 1, 0, 8 * MIB_PAGES);
	read_pages(scene, 0, 1, 0, 8 * MIB_PAGES);
	read_pages(scene, 0, 0, 0, 8 * MIB_PAGES);
	struct simulation simulation = whole(scene);

	cr_assert_eq(simulate_bare(&simulation).bytes_read, 16 * MIB);
	simulation.page_cache_bytes = 8 * MIB;
	cr_assert_eq(simulate_bare(&simulation).bytes_read, 24 * MIB);
}

Test(simulator, a_run_that_reads_its_ranges_again_had_lost_them)
{
	owned(scene) scene = scene_new(1 << 30);

	for (uint32_t i = 0; i < 200; i++)
		read_pages(scene, 0, 0, (uint64_t)i % 100 * 1000, 1);
	struct simulation simulation = whole(scene);

	cr_assert_geq(simulate_bare(&simulation).seeks, 190);
	simulation.page_cache_bytes = 64 * MIB;
	cr_assert_eq(simulate_bare(&simulation).seeks, 100);
}

/* File 1 is the folder of file 0. */
Test(simulator, a_lookup_reads_folders_and_inodes_unless_the_manifest_answers)
{
	const struct file_node nodes[SCENE_FILES] = { { 900000, 0, 1 },
						      { 2, PAGE_BYTES, NONE },
						      { 3, 0, NONE } };
	owned(scene) scene = scene_new(1 << 30);

	read_pages(scene, 0, 0, 0, 1);
	scene->inputs.files.nodes = nodes;
	owned(proposal) proposal = propose_fresh(&scene->inputs, PLAIN_CANDIDATE(START_CHAINS, 1));
	struct simulation simulation = whole(scene);

	cr_assert_eq(simulate_bare(&simulation).seeks, 4);
	cr_assert_eq(play(&simulation, proposal).seeks, 4);
	simulation.is_immutable = true;
	cr_assert_eq(play(&simulation, proposal).seeks, 1);
}

Test(simulator, a_store_on_a_device_of_its_own_has_that_speed)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(1 << 30);

	scene_walk(scene, random, 40, 2);
	for (uint32_t v = 0; v < scene->trace.visits->len; v++)
		g_array_index(scene->trace.visits, struct visit, v).pause_us = 0;
	owned(proposal) proposal = propose_fresh(&scene->inputs, PLAIN_CANDIDATE(START_CHAINS, 1));
	struct simulation simulation = whole(scene);

	simulation.one_device = false;
	struct simulated fast = play(&simulation, proposal);

	cr_assert_eq(play(&simulation, proposal).stall_s, fast.stall_s);
	simulation.setup.store.bytes_per_s /= 10;
	cr_assert_gt(play(&simulation, proposal).stall_s, 3 * fast.stall_s);
}

Test(source, a_reader_follows_the_copy_of_its_own_plane_and_an_unknown_plane_in_the_dataset)
{
	owned(scene) scene = scene_of_planes(0);

	scene->inputs.redundancy = 3;
	owned(proposal) proposal = propose_fresh(&scene->inputs, COPYING_CANDIDATE(3));
	owned(scene) known = scene_new(UINT64_C(2) << 30);
	owned(scene) unknown = scene_new(UINT64_C(2) << 30);

	scene_read_plane(known, 0, 2, 12, 256, NULL);
	struct simulated followed = scene_simulate(known, proposal);

	cr_assert_lt(followed.seeks, 30, "%lu", followed.seeks);
	cr_assert_lt(followed.bytes_read, 1.5 * scene_simulate(known, NULL).bytes_read, "%lu",
		     followed.bytes_read);
	scene_read_plane(unknown, 0, 1, 13, 256, NULL);
	double with_dataset_s = scene_simulate(unknown, proposal).stall_s;

	unknown->inputs.setup.store.bytes_per_s *= 1.3; /* so that the dataset is the last resort */
	double without_s = scene_simulate(unknown, proposal).stall_s;

	cr_assert_lt(with_dataset_s, 0.8 * without_s, "%g s, against %g s", with_dataset_s,
		     without_s);
}

Test(simulator, fetches_that_fit_the_memory_keep_the_gain_of_a_long_walk)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(1 << 30);

	scene_walk(scene, random, 200, 2);
	owned(proposal) proposal = propose_fresh(&scene->inputs, PLAIN_CANDIDATE(START_CHAINS, 1));
	struct simulation simulation = whole(scene);
	struct simulated ample = play(&simulation, proposal);

	simulation.page_cache_bytes = 24 * MIB;
	cr_assert_gt(ample.bytes_read, 6 * simulation.page_cache_bytes);
	struct simulated unfitted = play(&simulation, proposal);

	setup_set_memory(&scene->inputs.setup,
			 memory_share_out(24 * MIB, scene->inputs.setup.cache_bytes));
	simulation = whole(scene);
	cr_assert_eq(simulation.page_cache_bytes, 24 * MIB);
	struct simulated fitted = play(&simulation, proposal);

	cr_assert_gt(unfitted.bytes_read, ample.bytes_read * 2);
	cr_assert_lt(fitted.bytes_read, ample.bytes_read * 3 / 2);
	cr_assert_lt(fitted.busy_s, simulate_bare(&simulation).busy_s / 10);
}
