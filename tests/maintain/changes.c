/* A change costs what it changed. The mounts have interval=0, so nothing here optimizes unasked. */
#include <fcntl.h>
#include <sqlite3.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "tests/maintain/faults.h"
#include "tests/maintain/scene.h"
#include "tests/support/sources.h"

TestSuite(changes, .timeout = 60);

static void run_in(const char *folder, const char *script)
{
	must_run("env", "-C", folder, "sh", "-ec", script);
}

static void assert_serves_soon_without_a_rewrite(const struct scene *scene)
{
	cr_assert(within(20, scene_walk(scene) >= 0.9));
	assert_stat(scene->rig, "generation", ==, 1);
	rig_remount(scene->rig, "device=hdd");
	assert_store_serves(scene);
	assert_stat(scene->rig, "validation.checked_bytes", ==, 0);
}

Test(changes, with_trust_in_mtime_chmod_links_and_renames_through_the_mount_cost_nothing)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	rig->options = "trust=mtime";
	scene_learn(&scene, NULL);
	rig_command(rig, "pause");
	run_in(rig->mountpoint,
	       "chmod 600 scene/0; ln scene/1 twin; ln scene/2 gone; rm gone;"
	       "mv scene/3 aside; mv aside scene/3; mv scene moved; cat twin >/dev/null");
	scene.folder = "moved";
	cr_assert_eq(scene_walk(&scene), 1);
	rig_command(rig, "optimize");
	assert_stat(rig, "validation.checked_bytes", ==, 0);
	assert_serves_soon_without_a_rewrite(&scene);
}

/* Someone else's write, with mtime put back, could lie between the two stamps of a chmod. */
Test(changes, by_default_they_cost_a_check)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	run_in(rig->mountpoint, "chmod 600 scene/0; mv scene/3 aside; mv aside scene/3");
	cr_assert(within(20, scene_walk(&scene) == 1));
	assert_stat(rig, "validation.checked_bytes", ==, (double)scene_bytes(&scene) / 2);
	assert_serves_soon_without_a_rewrite(&scene);
}

Test(changes, behind_the_back_they_cost_a_check)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	run_in(rig->dataset, "chmod 600 scene/0; ln scene/1 twin; touch scene/2");
	assert_serves_soon_without_a_rewrite(&scene);
	run_in(rig->dataset, "chmod 644 scene/0; mv scene moved");
	scene.folder = "moved";
	assert_serves_soon_without_a_rewrite(&scene);
}

Test(changes, an_optimization_finds_renamed_files_that_nobody_has_read_since)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	run_in(rig->dataset, "mv scene moved; chmod 600 moved/0");
	scene.folder = "moved";
	rig_command(rig, "optimize");
	assert_serves_soon_without_a_rewrite(&scene);
}

Test(changes, a_write_or_an_append_retires_only_its_units)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	flip_byte(in_mount(rig, "scene/0"), 5);
	run_in(rig->mountpoint, "echo more >>scene/1; cp scene/2 saved; mv saved scene/2");
	cr_assert(within(20, rig_stat(rig, "validation.checked_bytes") >= 3 * 64 * KIB), "unread");
	assert_stat(rig, "store.stale_bytes", ==, scene.block_bytes);
	assert_same_bytes(in_mount(rig, "scene/1"), in_dataset(rig, "scene/1"));
	assert_serves_soon_without_a_rewrite(&scene);
}

Test(changes, a_dataset_that_is_copied_to_a_new_disk_costs_a_check_before_anyone_reads)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	rig_unmount(rig);
	must_run("cp", "-r", rig->dataset, in_scratch(rig, "new"));
	rig->dataset = in_scratch(rig, "new");
	rig_mount(rig, "device=hdd");
	cr_assert(within(20, rig_stat(rig, "validation.checked_bytes") == scene_bytes(&scene)));
	assert_serves_soon_without_a_rewrite(&scene);
}

Test(changes, an_optimization_just_after_a_backup_or_a_move_rewrites_nothing)
{
	for (const char *const *how = WORDS("-al", "-a"); *how; how++) {
		auto_rig rig = rig_new();
		struct scene scene = small_scene(rig);

		rig->options = "keep=always";
		scene_learn(&scene, NULL);
		rig_unmount(rig);
		must_run("cp", *how, rig->dataset, in_scratch(rig, "copy"));
		if (g_str_equal(*how, "-a"))
			rig->dataset = in_scratch(rig, "copy");
		rig_mount(rig, "device=hdd");
		scene_walk(&scene);
		rig_command(rig, "optimize");
		assert_stat(rig, "store.bytes_written", ==, 0);
		assert_serves_soon_without_a_rewrite(&scene);
	}
}

Test(changes, a_share_that_numbers_its_inodes_anew_serves_at_once)
{
	auto_rig rig = rig_new();

	rig->options = "trust=mtime";
	mount_sshfs(rig, in_scratch(rig, "server"), rig->dataset, NULL);
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	rig_unmount(rig);
	must(umount2(rig->dataset, MNT_DETACH));
	mount_sshfs(rig, in_scratch(rig, "server"), rig->dataset, NULL);
	for (int file = SCENE_FILES; file--;)
		must(access(in_dataset(rig, "scene/%d", file), F_OK));
	rig_mount(rig, "device=hdd");
	cr_assert_eq(scene_walk(&scene), 1);
}

Test(changes, a_segment_is_compacted_once_a_quarter_of_it_is_dead)
{
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 8, 8 * KIB);

	scene_learn(&scene, "redundancy=1");
	for (uint32_t block = 0; block < 16; block++) {
		bool compacts = block == 15;

		rig_remount(rig, "device=hdd,redundancy=1,norecord");
		flip_byte(in_dataset(rig, "scene/0"), block * scene.block_bytes);
		rig_command(rig, "optimize");
		assert_stat(rig, "store.bytes_written", ==,
			    (compacts ? 49 : 1) * scene.block_bytes);
		assert_stat(rig, "store.stale_bytes", ==,
			    compacts ? 0 : (block + 1) * scene.block_bytes);
		cr_assert_eq(scene_walk(&scene), 1);
		rig_command(rig, "verify");
	}
}

Test(changes, many_small_repairs_never_add_up_to_a_whole_rewrite)
{
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 80, 4 * KIB);

	scene_learn(&scene, "redundancy=1");
	rig_remount(rig, "device=hdd,redundancy=1,norecord");
	for (uint32_t block = 0; block < 80; block++) {
		double before = rig_stat(rig, "store.bytes_written");

		flip_byte(in_dataset(rig, "scene/0"), block * scene.block_bytes);
		rig_command(rig, "optimize");
		assert_stat(rig, "store.bytes_written", <=, before + scene_bytes(&scene) / 4.0);
	}
	assert_store_serves(&scene);
}

Test(changes, a_file_that_shrinks_or_goes_leaves_the_other_copies_in_place)
{
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 8, 8 * KIB);

	file_fill(in_dataset(rig, "goes"), 5000, 1);
	file_fill(in_dataset(rig, "shrinks"), 21000, 2);
	rig_mount(rig, "device=hdd");
	must_run("cksum", in_mount(rig, "goes"), in_mount(rig, "shrinks"));
	scene_walk(&scene);
	rig_command(rig, "optimize");
	rig_remount(rig, "device=hdd,norecord");
	run_in(rig->dataset, "rm goes; truncate -s 6000 shrinks");
	rig_command(rig, "optimize");
	assert_stat(rig, "store.bytes_written", <=, 6000);
	rig_remount(rig, "device=hdd");
	assert_same_bytes(in_mount(rig, "shrinks"), in_dataset(rig, "shrinks"));
	assert_stat(rig, "reads.dataset_bytes", ==, 0);
	assert_store_serves(&scene);
}

Test(changes, a_rename_during_a_rewrite_reaches_the_new_generation)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);
	struct fault_plan *plan = faults_attach(rig);
	struct running_command optimize;

	rig_mount(rig, "device=hdd");
	scene_walk(&scene);
	fault_writes(plan, in_state(rig, "store"), FAULT_HOLD, 1, 0);
	command_start(&optimize, rig, "optimize");
	cr_assert(within(30, fault_has_struck(plan)));
	must(rename(in_mount(rig, "scene"), in_mount(rig, "moved")));
	scene.folder = "moved";
	plan->fault = FAULT_NONE;
	cr_assert_eq(command_await(&optimize), 0);
	assert_serves_soon_without_a_rewrite(&scene);
}

/* The optimization is held in its check of the last file, and has looked at the first. */
Test(changes, a_change_during_an_optimization_is_left_for_the_next)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);
	struct fault_plan *plan = faults_attach(rig);
	struct running_command optimize;

	scene_learn(&scene, NULL);
	rig_remount(rig, "device=hdd,norecord");
	must(chmod(in_dataset(rig, "scene/3"), 0600));
	fault_reads(plan, in_dataset(rig, "scene/3"), FAULT_HOLD, 1, 0);
	command_start(&optimize, rig, "optimize");
	cr_assert(within(30, fault_has_struck(plan)));
	flip_byte(in_mount(rig, "scene/0"), 5);
	plan->fault = FAULT_NONE;
	cr_assert_eq(command_await(&optimize), 0);
	rig_command(rig, "set interval=10ms");
	rig_command(rig, "resume");
	cr_assert(within(20, rig_stat(rig, "generation") == 2));
	cr_assert_eq(scene_walk(&scene), 1);
}

Test(changes, a_damaged_amendment_costs_a_check)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	flip_byte(in_mount(rig, "scene/0"), 5);
	rig_command(rig, "verify --dataset");
	rig_unmount(rig);
	run_sql(rig, "UPDATE amendment SET record = substr(record, 1, length(record) - 8) || "
		     "zeroblob(8)");
	rig_mount(rig, "device=hdd");
	assert_stat(rig, "store.errors", ==, 1);
	assert_serves_soon_without_a_rewrite(&scene);
}
