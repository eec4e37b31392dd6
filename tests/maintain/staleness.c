/* The store never serves a version of a file that is no longer the dataset's. */
#include <fcntl.h>
#include <linux/magic.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include "fs/base/cleanup.h"
#include "tests/maintain/faults.h"
#include "tests/maintain/scene.h"

TestSuite(staleness, .timeout = 60);

static void in_place(struct rig *rig)
{
	flip_byte_keeping_mtime(in_dataset(rig, "scene/1"), 5);
}

static void by_rename(struct rig *rig)
{
	must_run("cp", "-p", in_dataset(rig, "scene/1"), in_dataset(rig, "new"));
	flip_byte_keeping_mtime(in_dataset(rig, "new"), 5);
	must(rename(in_dataset(rig, "new"), in_dataset(rig, "scene/1")));
}

static void with_its_folder(struct rig *rig)
{
	must_run("cp", "-a", in_dataset(rig, "scene"), in_dataset(rig, "twin"));
	flip_byte_keeping_mtime(in_dataset(rig, "twin/1"), 5);
	must(renameat2(AT_FDCWD, in_dataset(rig, "twin"), AT_FDCWD, in_dataset(rig, "scene"),
		       RENAME_EXCHANGE));
	must_run("rm", "-r", in_dataset(rig, "twin"));
}

static void (*const changes[])(struct rig *rig) = { in_place, by_rename, with_its_folder };

Test(staleness, a_change_behind_the_back_is_seen_and_then_copied_again)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	for (size_t i = 0; i < 2 * G_N_ELEMENTS(changes); i++) {
		bool unmounted = i % 2;

		if (unmounted)
			rig_unmount(rig);
		changes[i / 2](rig);
		if (unmounted)
			rig_mount(rig, "device=hdd");
		cr_assert_leq(scene_walk(&scene), 0.75, "change %zu", i);
		rig_command(rig, "optimize");
		assert_store_serves(&scene);
	}
	assert_stat(rig, "store.errors", ==, 0);
}

static uint8_t byte_at(int fd, off_t offset)
{
	uint8_t byte;

	cr_assert_eq(pread(fd, &byte, 1, offset), 1);
	return byte;
}

Test(staleness, an_open_descriptor_sees_a_change_and_keeps_a_replaced_file)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	auto_fd fd = must(open(in_mount(rig, "scene/1"), O_RDONLY));
	uint8_t first = byte_at(fd, 5);

	assert_stat(rig, "reads.store_bytes", >, 0);
	in_place(rig);
	cr_assert(within(2, byte_at(fd, 5) != first));
	by_rename(rig); /* the name has the first byte again */
	rig_command(rig, "optimize");
	posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	cr_assert_neq(byte_at(fd, 5), first);
	assert_store_serves(&scene);
}

Test(staleness, a_write_through_the_mount_by_any_name_is_seen_at_once)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	must(link(in_dataset(rig, "scene/1"), in_dataset(rig, "alias")));
	scene_learn(&scene, NULL);
	flip_byte(in_mount(rig, "scene/0"), 5);
	flip_byte(in_mount(rig, "alias"), 5);
	must(truncate(in_mount(rig, "scene/2"), 100));
	must(truncate(in_mount(rig, "scene/2"), (off_t)scene_bytes(&scene) / SCENE_FILES));
	cr_assert_leq(scene_walk(&scene), 0.25);
	rig_remount(rig, "device=hdd");
	cr_assert_leq(scene_walk(&scene), 0.25);
}

/* A store to a page that is already dirty leaves no trace in the file's times. */
Test(staleness, a_mapping_that_was_dirty_before_the_copy_is_seen_changing_after_it)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);
	auto_fd fd = must(open(in_dataset(rig, "scene/1"), O_RDWR));
	struct statfs filesystem;

	must(fstatfs(fd, &filesystem));
	if (filesystem.f_type == TMPFS_MAGIC || filesystem.f_type == OVERLAYFS_SUPER_MAGIC) {
		cr_log_warn("not promised here: the scratch folder's filesystem cleans no pages");
		return;
	}
	volatile uint8_t *bytes = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

	bytes[5]++;
	scene_learn(&scene, NULL);
	bytes[5]++;
	cr_assert_leq(scene_walk(&scene), 0.75);
	munmap((void *)bytes, 4096);
}

Test(staleness, a_change_at_any_step_of_the_copying_is_seen)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);
	struct fault_plan *plan = faults_attach(rig);
	struct running_command optimize;

	rig_mount(rig, "device=hdd");
	for (uint32_t step = 1; step <= SCENE_FILES; step++) {
		rig_command(rig, "forget");
		scene_walk(&scene);
		fault_reads(plan, rig->dataset, FAULT_HOLD, step, 0);
		command_start(&optimize, rig, "optimize");
		cr_assert(within(30, fault_has_struck(plan)));
		for (int file = 0; file < SCENE_FILES; file++)
			flip_byte_keeping_mtime(in_dataset(rig, "scene/%d", file), 5);
		plan->fault = FAULT_NONE;
		cr_assert_eq(command_await(&optimize), 0);
		cr_assert_eq(scene_walk(&scene), 0);
		rig_command(rig, "verify");
		rig_command(rig, "optimize");
		assert_store_serves(&scene);
	}
}

Test(staleness, immutable_does_not_vouch_for_an_ordinary_mount_or_a_dataset_made_anew)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, "immutable");
	rig_remount(rig, "device=hdd");
	flip_byte(in_mount(rig, "scene/1"), 5);
	for (int mount = 0; mount < 2; mount++) {
		rig_remount(rig, "device=hdd,immutable");
		cr_assert_leq(scene_walk(&scene), 0.75);
	}
	rig_unmount(rig);
	with_its_folder(rig);
	rig_mount(rig, "device=hdd,immutable");
	cr_assert_eq(scene_walk(&scene), 0);
}

Test(staleness, a_dataset_that_fails_or_is_away_for_a_moment_keeps_its_layout)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig), other = scene_make(rig, "other", 4, 8 * KIB);
	struct fault_plan *plan = faults_attach(rig);

	scene_learn(&scene, NULL);
	must(rename(in_dataset(rig, "scene"), in_scratch(rig, "away")));
	rig_command(rig, "optimize");
	must(rename(in_scratch(rig, "away"), in_dataset(rig, "scene")));
	scene_walk(&other);
	fault_reads(plan, rig->dataset, FAULT_FAIL, 1, EIO);
	cr_assert_not(scene_try_look(&other, 0));
	cr_assert_eq(rig_try_command(rig, "optimize"), -EIO);
	plan->fault = FAULT_NONE;
	assert_stat(rig, "generation", ==, 1);
	assert_store_serves(&scene);
}

Test(staleness, renaming_a_file_or_a_folder_keeps_its_history)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	rig_command(rig, "pause");
	must(rename(in_mount(rig, "scene"), in_mount(rig, "moved")));
	must(mkdir(in_mount(rig, "gathered"), 0755));
	for (int file = 0; file < SCENE_FILES; file++)
		must(rename(in_mount(rig, "moved/%d", file),
			    in_mount(rig, "gathered/%d", SCENE_FILES - 1 - file)));
	scene.folder = "gathered";
	rig_unmount(rig);
	run_sql(rig, "DELETE FROM generation");
	rig_mount(rig, "device=hdd,norecord");
	cr_assert_eq(scene_walk(&scene), 0);
	rig_command(rig, "optimize");
	assert_store_serves(&scene);
}

Test(staleness, the_timer_copies_what_was_written_again_without_waiting_for_a_read)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	file_fill(in_mount(rig, "scene/1"), scene_bytes(&scene) / SCENE_FILES, 7);
	rig_command(rig, "set interval=10ms");
	cr_assert(within(10, rig_stat(rig, "generation") == 2));
	assert_store_serves(&scene);
}
