/* From reads to a store that serves them. */
#include <fcntl.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "tests/maintain/scene.h"

TestSuite(learning, .timeout = 60);

Test(learning, a_command_optimizes_and_the_next_mount_serves_from_the_store)
{
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 16, 32 * KIB);

	rig_mount(rig, "device=hdd,redundancy=1.5");
	for (uint32_t view = 0; view < scene.view_count; view++) {
		scene_look(&scene, view);
		sleep_ns(210 * NS_PER_MS); /* which is taken to end a requirement, even once */
	}
	rig_command(rig, "flush");
	run_sql(rig, "UPDATE visit SET think_us = 3000"); /* as in steady_the_pace() */
	assert_stat(rig, "reads.store_bytes", ==, 0);
	assert_stat(rig, "generation", ==, 0);
	assert_stat(rig, "reads.dataset_bytes", ==, scene_bytes(&scene));
	assert_stat(rig, "recorded.requirements", >=, scene.view_count);
	rig_command(rig, "optimize");
	assert_stat(rig, "generation", ==, 1);
	assert_stat(rig, "layout.est", <, rig_stat(rig, "layout.est_before") / 4);
	assert_store_serves(&scene);

	rig_remount(rig, "device=hdd,redundancy=1.5");
	assert_stat(rig, "generation", ==, 1);
	assert_stat(rig, "reads.store_bytes", ==, 0);
	assert_store_serves(&scene);
	for (int file = 0; file < SCENE_FILES; file++)
		assert_same_bytes(in_mount(rig, "scene/%d", file),
				  in_dataset(rig, "scene/%d", file));
	assert_stat(rig, "store.errors", ==, 0);
}

Test(learning, the_timer_optimizes_but_not_while_paused)
{
	auto_rig rig = rig_new();
	auto_rig unpaused = rig_new();
	struct scene scene = small_scene(rig), other = small_scene(unpaused);

	rig_mount(rig, "device=hdd");
	scene_walk(&scene);
	rig_remount(rig, "device=hdd,interval=20ms,norecord");
	/* A mount that starts later, and has still to be read, gets there first. */
	rig_mount(unpaused, "device=hdd,interval=20ms");
	scene_walk(&other);
	cr_assert(within(30, rig_stat(unpaused, "generation") > 0));
	assert_stat(rig, "generation", ==, 0);
	rig_command(rig, "resume");
	cr_assert(within(30, rig_stat(rig, "generation") == 1));
	assert_store_serves(&scene);
}

Test(learning, a_requirements_copies_are_adjacent_in_the_segment_file)
{
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 16, 32 * KIB);
	g_autofree char *bytes = NULL;
	size_t size;

	scene_learn(&scene, "redundancy=1");
	cr_assert(g_file_get_contents(first_segment(rig, in_state(rig, "store")), &bytes, &size,
				      NULL));
	for (uint32_t view = 0; view < scene.view_count; view++) {
		char *first = bytes + size, *last = bytes;

		for (uint32_t block = 0; block < VIEW_BLOCKS; block++) {
			g_autofree void *wanted = scene_block(&scene, view, block);
			char *found = memmem(bytes, size, wanted, 16);

			cr_assert(found && !memcmp(found, wanted, scene.block_bytes));
			first = MIN(first, found);
			last = MAX(last, found);
		}
		cr_assert_eq(last - first, (VIEW_BLOCKS - 1) * scene.block_bytes, "view %u", view);
	}
}

/* Three groupings of the same blocks would each like a copy. */
Test(learning, the_redundancy_bound_holds_on_disk_also_when_it_is_lowered)
{
	static const double bounds[] = { 3, 1.5, 1 };
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 16, 64 * KIB);

	rig_mount(rig, "device=hdd,cache=1M");
	for (uint32_t round = 0; round < 6; round++) {
		scene.twist = round % 3 * 3;
		scene_walk(&scene);
	}
	for (size_t i = 0; i < G_N_ELEMENTS(bounds); i++) {
		rig_command(rig, rig_text(rig, "set redundancy=%g", bounds[i]));
		assert_stat(rig, "store.redundancy", <=, bounds[i]);
		rig_command(rig, "optimize");
		assert_stat(rig, "store.redundancy", <=, bounds[i]);
		assert_stat(rig, "store.unique_bytes", ==, scene_bytes(&scene));
		cr_assert_leq(bytes_in(in_state(rig, "store")),
			      bounds[i] * scene_bytes(&scene) +
				      rig_stat(rig, "store.segments") * 12 * KIB);
	}
	assert_store_serves(&scene);
}

Test(learning, history_survives_an_unmount_that_follows_the_read_at_once)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	rig_mount(rig, "device=hdd");
	for (uint32_t view = 0; view < scene.view_count; view++)
		scene_look(&scene, view);
	rig_remount(rig, "device=hdd");
	assert_stat(rig, "recorded.requirements", >, 0);
	rig_command(rig, "optimize");
	assert_store_serves(&scene);
}

Test(learning, files_of_any_size_and_name_come_whole_from_the_store)
{
	static const size_t sizes[] = { 0, 1, 4095, 4096, 4097, 65536, 65537, 131073, 1 * MIB + 5 };
	auto_rig rig = rig_new();
	double total = 0;

	rig_mount(rig, "device=hdd");
	for (int pass = 0; pass < 2; pass++) {
		for (size_t i = 0; i < G_N_ELEMENTS(sizes); i++) {
			const char *name = rig_text(rig, "a\xff b/%zu'\"\n%%s", sizes[i]);

			if (!pass)
				file_fill(in_dataset(rig, "%s", name), sizes[i], i);
			assert_same_bytes(in_mount(rig, "%s", name), in_dataset(rig, "%s", name));
			total += pass * sizes[i];
		}
		if (!pass) {
			rig_command(rig, "optimize");
			rig_remount(rig, "device=hdd");
		}
	}
	assert_stat(rig, "store.unique_bytes", ==, total);
	assert_stat(rig, "reads.store_bytes", >=, 0.9 * total);
	json_auto_t *layout = json_load_file(in_mount(rig, ".huddlefs/layout.json"), 0, NULL);

	cr_assert_gt(json_array_size(json_object_get(layout, "files")), 0);
}

Test(learning, an_immutable_mount_needs_no_dataset_for_a_file_that_is_laid_out)
{
	auto_rig rig = rig_new();
	struct stat status;

	file_fill(in_dataset(rig, "tiles/7/a"), 20000, 1);
	rig_mount(rig, "device=hdd,immutable");
	assert_same_bytes(in_mount(rig, "tiles/7/a"), in_dataset(rig, "tiles/7/a"));
	rig_command(rig, "optimize");
	rig_remount(rig, "device=hdd,immutable");
	must(rename(in_dataset(rig, "tiles"), in_scratch(rig, "away")));
	must(stat(in_mount(rig, "tiles/7/a"), &status));
	cr_assert_eq(status.st_size, 20000);
	assert_same_bytes(in_mount(rig, "tiles/7/a"), in_scratch(rig, "away/7/a"));
	assert_stat(rig, "reads.dataset_bytes", ==, 0);
}

Test(learning, norewrite_copies_nothing)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, "norewrite");
	assert_stat(rig, "layout.requirements", >, 0);
	cr_assert_eq(count_segments(in_state(rig, "store")), 0);
	cr_assert_eq(scene_walk(&scene), 0);
	rig_remount(rig, "device=hdd");
	rig_command(rig, "optimize");
	assert_store_serves(&scene);
}
