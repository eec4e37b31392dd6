/* Full disks, max_size, and backups. */
#include <fcntl.h>
#include <inttypes.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "tests/maintain/faults.h"
#include "tests/maintain/scene.h"

TestSuite(limits, .timeout = 60);

/* Lets the daemon take one step at a time, and returns the most that the store held. */
static uint64_t peak_bytes_of_optimize(struct rig *rig, struct fault_plan *plan)
{
	const char *store = in_state(rig, "store");
	struct running_command optimize;
	uint64_t peak = 0;

	fault_writes(plan, store, FAULT_HOLD, 1, 0);
	command_start(&optimize, rig, "optimize");
	while (within(30, fault_has_struck(plan) || optimize.ended) && !optimize.ended) {
		peak = MAX(peak, bytes_in(store));
		plan->step++;
	}
	plan->fault = FAULT_NONE;
	cr_assert_eq(command_await(&optimize), 0);
	return MAX(peak, bytes_in(store));
}

Test(limits, max_size_holds_at_every_step_of_a_rewrite)
{
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 8, 32 * KIB);
	struct fault_plan *plan = faults_attach(rig);

	rig_mount(rig, "device=hdd,max_size=1500K");
	scene_walk(&scene);
	for (int round = 1; round <= 3; round++) {
		for (int file = 0; file < SCENE_FILES; file++)
			file_fill(in_mount(rig, "scene/%d", file), 512 * KIB, 10 * round + file);
		uint64_t peak = peak_bytes_of_optimize(rig, plan);

		cr_assert(peak > 1000 * KIB && peak <= 1500 * KIB, "it held %" PRIu64, peak);
		assert_stat(rig, "generation", ==, round);
		scene_walk(&scene);
	}
	assert_stat(rig, "store.errors", ==, 0);
}

Test(limits, a_lower_max_size_holds_at_once)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	rig_remount(rig, "device=hdd,max_size=200K");
	cr_assert_leq(bytes_in(in_state(rig, "store")), 200 * KIB);
	rig_command(rig, "optimize");
	assert_stat(rig, "store.bytes", >, 100 * KIB);
	scene_walk(&scene);
	rig_command(rig, "set max_size=1K");
	cr_assert_eq(bytes_in(in_state(rig, "store")), 0);
	cr_assert_eq(rig_try_command(rig, "optimize"), -ENOSPC);
	assert_contains(stat_text(rig, "optimizer.reason"), "max_size");
	cr_assert_eq(scene_walk(&scene), 0);
}

static const char *make_small_disk(struct rig *rig)
{
	const char *disk = in_scratch(rig, "disk");

	require_root();
	must(mkdir(disk, 0755));
	must(mount("tmpfs", disk, "tmpfs", 0, "size=4M"));
	return disk;
}

static const char *fill_up(struct rig *rig, const char *disk)
{
	static const char zeros[4096];
	const char *ballast = rig_text(rig, "%s/ballast", disk);
	auto_fd fd = must(open(ballast, O_WRONLY | O_CREAT | O_APPEND, 0644));

	while (write(fd, zeros, sizeof(zeros)) > 0)
		;
	return ballast;
}

Test(limits, a_full_store_disk_costs_only_speed)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);
	const char *disk = make_small_disk(rig), *ballast = fill_up(rig, disk);

	rig_mount(rig, rig_text(rig, "device=hdd,store=%s/store", disk));
	scene_walk(&scene);
	cr_assert_eq(rig_try_command(rig, "optimize"), -ENOSPC);
	cr_assert_str_eq(stat_text(rig, "store.disks.0.health"), "full");
	cr_assert_eq(scene_walk(&scene), 0);
	must(unlink(ballast));
	rig_command(rig, "optimize");
	cr_assert_str_eq(stat_text(rig, "store.disks.0.health"), "ok");
	fill_up(rig, disk);
	assert_store_serves(&scene);
	rig_try_command(rig, "optimize");
	scene_walk(&scene);
}

Test(limits, a_store_that_fills_its_share_follows_a_fall_in_free_space_but_not_a_dip)
{
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 16, 16 * KIB);
	const char *disk = make_small_disk(rig), *ballast = rig_text(rig, "%s/ballast", disk);

	scene_learn(&scene, rig_text(rig, "store=%s/store,max_size=25%%", disk));
	cr_assert_leq(bytes_in(rig_text(rig, "%s/store", disk)), 1 * MIB);
	file_fill(ballast, 200 * KIB, 1);
	rig_command(rig, "optimize");
	assert_stat(rig, "generation", ==, 1);
	file_fill(ballast, 2 * MIB, 1);
	rig_command(rig, "optimize");
	assert_stat(rig, "generation", ==, 2);
	cr_assert_leq(bytes_in(rig_text(rig, "%s/store", disk)), MIB / 2);
}

Test(limits, a_full_catalog_disk_costs_only_speed)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);
	const char *options = rig_text(rig, "device=hdd,store=%s", in_scratch(rig, "store"));

	rig->state = make_small_disk(rig);
	scene_learn(&scene, options);
	rig_unmount(rig);
	const char *ballast = fill_up(rig, rig->state);

	rig_mount(rig, options);
	cr_assert_geq(scene_walk(&scene), 0.9);
	assert_stat(rig, "recorded.dropped", >, 0);
	flip_byte(in_mount(rig, "scene/0"), 0);
	cr_assert_eq(rig_try_command(rig, "optimize"), -ENOSPC);
	assert_contains(stat_text(rig, "last_command.error"), "could not be saved");
	cr_assert_geq(scene_walk(&scene), 0.9);
	must(unlink(ballast));
	rig_remount(rig, options);
	assert_stat(rig, "generation", ==, 2);
	assert_store_serves(&scene);
}

Test(limits, a_backup_of_the_whole_mount_does_not_spoil_the_layout)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	file_fill(in_dataset(rig, "film"), 12 * MIB, 1);
	for (int i = 0; i < 400; i++)
		file_fill(in_dataset(rig, "archive/%d/%d", i / 50, i), i % 20 ? 3000 : 700 * KIB,
			  i);
	scene_learn(&scene, NULL);
	rig_remount(rig, "device=hdd");
	must_run("sh", "-c", "tar -C \"$0\" -c . | cksum", rig->mountpoint);
	rig_command(rig, "optimize");
	assert_stat(rig, "recorded.scan_bytes", >, 8 * MIB);
	assert_stat(rig, "store.bytes", <, 2 * scene_bytes(&scene));
	assert_store_serves(&scene);
}
