/* A store on several disks. */
#include <sys/stat.h>

#include "tests/maintain/faults.h"
#include "tests/maintain/scene.h"

TestSuite(disks, .timeout = 60);

static const char *disk(struct rig *rig, int number)
{
	return in_scratch(rig, "disk%d/store", number);
}

/* `numbers` is as "013". */
static const char *on_disks(struct rig *rig, const char *numbers)
{
	const char *options = "device=hdd,store=";

	for (const char *at = numbers; *at; at++)
		options = rig_text(rig, "%s%s%s", options, disk(rig, *at - '0'), at[1] ? ":" : "");
	return options;
}

static double disk_stat(struct rig *rig, int index, const char *key)
{
	return rig_stat(rig, rig_text(rig, "store.disks.%d.%s", index, key));
}

static const char *health(struct rig *rig, int index)
{
	return stat_text(rig, rig_text(rig, "store.disks.%d.health", index));
}

static struct scene spread_scene(struct rig *rig)
{
	return scene_make(rig, "scene", 12, 64 * KIB);
}

Test(disks, demand_is_shared_by_speed_and_room_is_kept)
{
	auto_rig rig = rig_new();
	struct scene scene = spread_scene(rig);

	scene_learn(&scene, rig_text(rig, "%s,store_speed=100M:300M", on_disks(rig, "01")));
	assert_store_serves(&scene);
	cr_assert_float_eq(disk_stat(rig, 0, "share"), 0.25, 0.1);
	cr_assert_float_eq(disk_stat(rig, 1, "share"), 0.75, 0.1);
	for (int d = 0; d < 2; d++) {
		cr_assert_str_eq(health(rig, d), "ok");
		cr_assert_gt(disk_stat(rig, d, "bytes_read"), 0);
		cr_assert_float_eq(disk_stat(rig, d, "bytes"), bytes_in(disk(rig, d)), 100 * KIB);
	}
	rig_remount(rig, rig_text(rig, "%s,store_size=20M:2500K", on_disks(rig, "01")));
	cr_assert_leq(bytes_in(disk(rig, 1)), 2500 * KIB);
	rig_command(rig, "optimize");
	cr_assert_leq(bytes_in(disk(rig, 1)), 2500 * KIB);
	assert_store_serves(&scene);
}

static unsigned count_files(struct rig *rig, int disk_count)
{
	unsigned count = 0;

	for (int d = 0; d < disk_count; d++)
		count += count_segments(disk(rig, d));
	return count;
}

Test(disks, a_hot_segment_is_copied_within_the_bounds)
{
	auto_rig rig = rig_new();
	struct scene scene = spread_scene(rig);

	rig_mount(rig, on_disks(rig, "012"));
	scene_walk(&scene);
	for (int i = 0; i < 40; i++) {
		scene_look(&scene, 0);
		rig_command(rig, "flush");
	}
	rig_command(rig, "optimize");
	cr_assert_gt(count_files(rig, 3), rig_stat(rig, "store.segments"));
	assert_stat(rig, "store.redundancy", >, 1);
	assert_stat(rig, "store.redundancy", <=, 2);
	for (int d = 0; d < 3; d++)
		cr_assert_float_eq(disk_stat(rig, d, "share"), 1 / 3.0, 0.1);
	assert_store_serves(&scene);

	rig_command(rig, "set max_size=6500K");
	rig_command(rig, "optimize");
	cr_assert_leq(bytes_in(disk(rig, 0)) + bytes_in(disk(rig, 1)) + bytes_in(disk(rig, 2)),
		      6500 * KIB);
	assert_store_serves(&scene);
	rig_command(rig, "set max_size=1G");
	rig_command(rig, "set redundancy=1");
	rig_command(rig, "optimize");
	cr_assert_eq(count_files(rig, 3), rig_stat(rig, "store.segments"));
	assert_store_serves(&scene);
}

Test(disks, folders_are_added_reordered_and_removed_between_mounts)
{
	auto_rig rig = rig_new();
	struct scene scene = spread_scene(rig);

	scene_learn(&scene, on_disks(rig, "0"));
	rig_remount(rig, on_disks(rig, "01"));
	assert_store_serves(&scene);
	rig_command(rig, "optimize");
	cr_assert_gt(disk_stat(rig, 1, "share"), 0.3);
	rig_remount(rig, on_disks(rig, "10"));
	assert_store_serves(&scene);
	rig_remount(rig, on_disks(rig, "1"));
	cr_assert_lt(scene_walk(&scene), 0.9);
	rig_command(rig, "optimize");
	assert_store_serves(&scene);
	rig_remount(rig, on_disks(rig, "01"));
	cr_assert_eq(count_segments(disk(rig, 0)), 0);
	assert_store_serves(&scene);
}

Test(disks, a_missing_disk_costs_only_speed_and_is_taken_back)
{
	auto_rig rig = rig_new();
	struct scene scene = spread_scene(rig);
	const char *folder = in_scratch(rig, "disk0");

	scene_learn(&scene, on_disks(rig, "01"));
	rig_unmount(rig);
	must(rename(folder, in_scratch(rig, "away")));
	file_put(folder, "no folder can be made here");
	rig_mount(rig, on_disks(rig, "01"));
	cr_assert_str_eq(health(rig, 0), "missing");
	cr_assert_eq(disk_stat(rig, 1, "share"), 1);
	cr_assert_lt(scene_walk(&scene), 1);
	assert_stat(rig, "store.bytes", >, scene_bytes(&scene) / 3.0);
	rig_command(rig, "optimize");
	assert_store_serves(&scene);
	must(unlink(folder));
	must(rename(in_scratch(rig, "away"), folder));
	rig_command(rig, "optimize");
	cr_assert_str_eq(health(rig, 0), "ok");
	cr_assert_gt(disk_stat(rig, 0, "share"), 0.3);
	assert_store_serves(&scene);
}

Test(disks, a_disk_that_cannot_be_read_gives_up_its_share)
{
	auto_rig rig = rig_new();
	struct scene scene = spread_scene(rig);
	struct fault_plan *plan = faults_attach(rig);

	scene_learn(&scene, on_disks(rig, "01"));
	double share = disk_stat(rig, 0, "share");

	fault_reads(plan, disk(rig, 0), FAULT_FAIL, 1, EIO);
	cr_assert_lt(scene_walk(&scene), 1);
	assert_stat(rig, "store.bytes", >, scene_bytes(&scene) / 3.0);
	cr_assert_str_eq(health(rig, 0), "failing");
	cr_assert_lt(disk_stat(rig, 0, "share"), share);
	cr_assert_eq(count_in_log(rig, "is failing"), 1);
	rig_command(rig, "optimize");
	cr_assert_str_eq(health(rig, 0), "failing");
	cr_assert_geq(scene_walk(&scene), 0.9);
}

Test(disks, a_disk_that_cannot_be_written_is_left_out_and_causes_no_more_rewrites)
{
	static const struct {
		int error;
		const char *health;
	} cases[] = { { EIO, "failing" }, { ENOSPC, "full" } };
	auto_rig rig = rig_new();
	struct scene scene = spread_scene(rig);
	struct fault_plan *plan = faults_attach(rig);

	for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
		fault_writes(plan, disk(rig, 1), FAULT_FAIL, 1, cases[i].error);
		scene_learn(&scene, on_disks(rig, "01"));
		double written = rig_stat(rig, "store.bytes_written");

		rig_command(rig, "optimize");
		cr_assert_str_eq(health(rig, 1), cases[i].health);
		assert_stat(rig, "store.bytes_written", ==, written);
		assert_store_serves(&scene);
		plan->fault = FAULT_NONE;
		rig_command(rig, "forget");
		rig_unmount(rig);
	}
}

Test(disks, auto_measures_them_and_the_next_mount_remembers)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	assert_stat(rig, "dataset_device.latency_ms", ==, 6);
	rig_command(rig, "set device=auto");
	double latency_ms = rig_stat(rig, "dataset_device.latency_ms");

	cr_assert(latency_ms > 0 && latency_ms != 6 && latency_ms != 1);
	cr_assert_eq(disk_stat(rig, 0, "latency_ms"), latency_ms);
	cr_assert_gt(disk_stat(rig, 0, "bandwidth"), 0);
	rig_remount(rig, NULL);
	assert_stat(rig, "dataset_device.latency_ms", ==, latency_ms);
}
