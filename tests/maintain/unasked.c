/* Optimizing without a command, and what the stats say of the waiting. */
#include "tests/maintain/scene.h"

TestSuite(unasked, .timeout = 60);

Test(unasked, it_optimizes_when_readers_go_quiet)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	rig_mount(rig, "device=hdd,interval=1h");
	scene_walk(&scene);
	cr_assert(within(30, rig_stat(rig, "generation") == 1));
	assert_store_serves(&scene);
}

Test(unasked, a_mount_with_a_history_and_no_layout_optimizes_under_a_reader_unless_told_not_to)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	rig_mount(rig, "device=hdd");
	scene_walk(&scene);
	rig_remount(rig, "device=hdd,interval=0");
	cr_assert_not(within(3, rig_stat(rig, "generation") + rig_stat(rig, "layout.units") > 0));
	rig_remount(rig, "device=hdd,interval=1h");
	cr_assert(within(30, scene_try_look(&scene, 0) && rig_stat(rig, "generation") == 1));
	assert_store_serves(&scene);
}

static double missed(struct rig *rig, const char *cause)
{
	return rig_stat(rig, rig_text(rig, "reads.missed.%s_bytes", cause));
}

Test(unasked, the_stats_say_why_the_dataset_served_and_which_files_cost_most)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);
	double bytes = (double)scene_bytes(&scene);

	file_fill(in_dataset(rig, "long"), 64 * MIB, 1);
	scene_learn(&scene, NULL);
	cr_assert_eq(missed(rig, "new"), bytes);
	flip_byte(in_dataset(rig, "scene/0"), 0);
	scene_look(&scene, 0);
	cr_assert_eq(missed(rig, "changed"), 2 * scene.block_bytes);
	assert_same_bytes(in_mount(rig, "long"), in_dataset(rig, "long"));
	cr_assert_gt(missed(rig, "scan"), 32 * MIB);
	cr_assert_str_eq(stat_text(rig, "waiting.files.0.path"), "long");
	assert_stat(rig, "waiting.seconds", >=, rig_stat(rig, "waiting.files.0.seconds"));
	assert_stat(rig, "reads.dataset_bytes", ==,
		    missed(rig, "new") + missed(rig, "changed") + missed(rig, "scan"));
	assert_contains(file_text(in_mount(rig, ".huddlefs/control")), "were read in a long scan");

	rig_remount(rig, "device=hdd,max_size=150K");
	rig_command(rig, "optimize");
	scene_walk(&scene);
	cr_assert_gt(missed(rig, "no_room"), 0);
	rig_remount(rig, "device=hdd,norewrite");
	rig_command(rig, "optimize");
	scene_walk(&scene);
	cr_assert_eq(missed(rig, "no_room") + missed(rig, "faster"), bytes);
}
