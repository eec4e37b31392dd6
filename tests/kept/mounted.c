/* Keeping what is read, on real mounts. `keep=always` stands in for a slower dataset. */
#include <fcntl.h>
#include <glob.h>
#include <sys/stat.h>

#include "optimizer/model/trace.h"
#include "tests/kept/watch.h"
#include "tests/maintain/scene.h"

#define KEEPING "keep=always,fill=0,device=cloud,without=around"

TestSuite(keeping, .timeout = 60);

static struct scene kept_scene(struct rig *rig, const char *options)
{
	struct scene scene = scene_make(rig, "scene", 16, 16 * KIB);

	file_settle(in_dataset(rig, "scene/3"));
	rig_mount(rig, rig_text(rig, KEEPING ",%s", options));
	cr_assert_eq(scene_walk(&scene), 0);
	return scene;
}

static off_t size_of(const char *path)
{
	struct stat status;

	must(stat(path, &status));
	return status.st_size;
}

static const char *largest_log_file(struct rig *rig)
{
	const char *path = NULL;
	glob_t found;

	cr_assert_not(glob(in_state(rig, "store/kept-*"), 0, NULL, &found));
	for (char **each = found.gl_pathv; *each; each++)
		if (!path || size_of(*each) > size_of(path))
			path = rig_text(rig, "%s", *each);
	globfree(&found);
	return path;
}

static double bytes_in_store(struct rig *rig)
{
	return g_ascii_strtod(must_run("du", "-sB1", in_state(rig, "store")), NULL);
}

Test(keeping, the_second_mount_reads_nothing_of_the_dataset)
{
	auto_rig rig = rig_new();
	struct scene scene = kept_scene(rig, "");

	file_fill(in_dataset(rig, "whole"), 6 * MIB + 123, 7);
	file_settle(in_dataset(rig, "whole"));
	assert_same_bytes(in_mount(rig, "whole"), in_dataset(rig, "whole"));
	assert_stat(rig, "reads.missed.scan_bytes", >, MIB);
	rig_remount(rig, KEEPING);
	cr_assert_eq(scene_walk(&scene), 1);
	assert_same_bytes(in_mount(rig, "whole"), in_dataset(rig, "whole"));
	assert_stat(rig, "dataset_device.bytes_read", ==, 0);
	assert_stat(rig, "reads.dataset_bytes", ==, 0);
	assert_stat(rig, "store.kept_bytes", ==, (double)scene_bytes(&scene) + 6 * MIB + 123);
	rig_command(rig, "verify --dataset");
	rig_command(rig, "forget");
	cr_assert_lt(bytes_in_store(rig), 16 * KIB);
}

Test(keeping, nothing_is_kept_on_one_device_or_when_it_is_forbidden)
{
	static const char *const options[] = { "device=auto", "device=hdd", "keep=never",
					       "keep=always,norewrite" };
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	file_settle(in_dataset(rig, "scene/3"));
	for (size_t i = 0; i < G_N_ELEMENTS(options); i++) {
		rig_mount(rig, options[i]);
		scene_walk(&scene);
		assert_stat(rig, "store.bytes", ==, 0);
		rig_unmount(rig);
	}
}

Test(keeping, layouts_are_made_from_the_store_and_replace_what_was_kept)
{
	auto_rig rig = rig_new();
	struct scene scene = kept_scene(rig, "");
	auto_fd watch = watch_folder(in_dataset(rig, "scene"), IN_ACCESS);

	rig_command(rig, "optimize");
	rig_command(rig, "flush");
	cr_assert_eq(count_events(watch), 0);
	assert_stat(rig, "store.kept_bytes", ==, 0);
	assert_stat(rig, "store.bytes", ==, (double)scene_bytes(&scene));
	rig_command(rig, "set max_size=1M");
	rig_command(rig, "optimize");
	assert_stat(rig, "generation", ==, 2);
	rig_command(rig, "set max_size=1G");
	scene_walk(&scene);
	count_events(watch);
	rig_command(rig, "optimize");
	cr_assert_eq(count_events(watch), 0);
	assert_store_serves(&scene);
}

Test(keeping, kept_bytes_never_hide_a_change)
{
	auto_rig rig = rig_new();
	struct scene scene = kept_scene(rig, "");

	flip_byte_keeping_mtime(in_dataset(rig, "scene/0"), 100);
	flip_byte_keeping_mtime(in_mount(rig, "scene/1"), 100);
	cr_assert_eq(scene_walk(&scene), 0.5);
	assert_stat(rig, "reads.missed.changed_bytes", >, 0);
	rig_unmount(rig);
	must_run("cp", "-p", in_dataset(rig, "scene/3"), in_dataset(rig, "new"));
	flip_byte_keeping_mtime(in_dataset(rig, "new"), 100);
	must(rename(in_dataset(rig, "new"), in_dataset(rig, "scene/3")));
	flip_byte_keeping_mtime(in_dataset(rig, "scene/2"), 100);
	file_settle(in_dataset(rig, "scene/2"));
	rig_mount(rig, KEEPING);
	cr_assert_leq(scene_walk(&scene), 0.5);
	cr_assert_eq(scene_walk(&scene), 1);
}

Test(keeping, a_descriptor_that_stays_open_sees_a_change)
{
	auto_rig rig = rig_new();

	kept_scene(rig, "");
	auto_fd fd = must(open(in_mount(rig, "scene/0"), O_RDONLY | O_DIRECT));
	_Alignas(PAGE_BYTES) uint8_t before[PAGE_BYTES], after[PAGE_BYTES];

	must(pread(fd, before, PAGE_BYTES, 0));
	assert_stat(rig, "reads.store_bytes", ==, PAGE_BYTES);
	flip_byte_keeping_mtime(in_dataset(rig, "scene/0"), 100);
	must(pread(fd, after, PAGE_BYTES, 0));
	cr_assert_eq(after[100], before[100] ^ 0x10);
}

Test(keeping, a_file_that_has_a_writer_is_not_kept)
{
	auto_rig rig = rig_new();

	file_fill(in_dataset(rig, "open"), 64 * KIB, 1);
	file_settle(in_dataset(rig, "open"));
	auto_fd writer = must(open(in_dataset(rig, "open"), O_RDWR | O_CLOEXEC));

	rig_mount(rig, KEEPING);
	assert_same_bytes(in_mount(rig, "open"), in_dataset(rig, "open"));
	rig_command(rig, "flush");
	assert_stat(rig, "store.bytes", ==, 0);
}

Test(keeping, with_trust_in_mtime_renames_and_modes_through_the_mount_cost_nothing)
{
	auto_rig rig = rig_new();
	struct scene scene = kept_scene(rig, "trust=mtime");

	must(chmod(in_mount(rig, "scene/0"), 0600));
	must(renameat2(AT_FDCWD, in_mount(rig, "scene/1"), AT_FDCWD, in_mount(rig, "scene/2"),
		       RENAME_EXCHANGE));
	must(rename(in_mount(rig, "scene"), in_mount(rig, "moved")));
	scene.folder = "moved";
	rig_remount(rig, KEEPING);
	cr_assert_eq(scene_walk(&scene), 1);
	must(rename(in_mount(rig, "moved/1"), in_mount(rig, "moved/2")));
	must(unlink(in_mount(rig, "moved/0")));
	assert_stat(rig, "store.kept_bytes", ==, (double)scene_bytes(&scene) / 2);
	assert_same_bytes(in_mount(rig, "moved/2"), in_dataset(rig, "moved/2"));
}

Test(keeping, damage_is_counted_and_costs_only_a_second_reading)
{
	auto_rig rig = rig_new();
	struct scene scene = kept_scene(rig, "");

	flip_byte(largest_log_file(rig), 5000);
	cr_assert_lt(scene_walk(&scene), 1);
	assert_stat(rig, "store.errors", ==, 1);
	assert_store_serves(&scene);
	rig_command(rig, "flush");
	flip_byte(largest_log_file(rig), size_of(largest_log_file(rig)) - 100);
	cr_assert_eq(rig_try_command(rig, "verify"), -EIO);
	scene_walk(&scene);
	assert_store_serves(&scene);
	must(truncate(largest_log_file(rig), size_of(largest_log_file(rig)) / 2));
	/* The first walk loses the whole file when it comes to the cut. */
	scene_walk(&scene);
	scene_walk(&scene);
	assert_store_serves(&scene);
	rig_unmount(rig);
	must(unlink(largest_log_file(rig)));
	rig_mount(rig, KEEPING);
	scene_walk(&scene);
	rig_unmount(rig);
	run_sql(rig, "UPDATE kept SET record = randomblob(100)");
	rig_mount(rig, KEEPING);
	cr_assert_lt(bytes_in_store(rig), 16 * KIB);
	cr_assert_eq(scene_walk(&scene), 0);
	assert_store_serves(&scene);
}

Test(keeping, max_size_holds_for_the_layout_and_the_kept_bytes_together)
{
	auto_rig rig = rig_new();
	struct scene scene = kept_scene(rig, "max_size=3M"),
		     more = scene_make(rig, "more", 32, 16 * KIB);

	file_settle(in_dataset(rig, "more/3"));
	for (int round = 0; round < 2; round++) {
		for (uint32_t view = 0; view < more.view_count; view++) {
			scene_look(&more, view);
			rig_command(rig, "flush");
			cr_assert_leq(bytes_in_store(rig), 3 * MIB);
		}
		scene_walk(&scene);
		rig_command(rig, "optimize");
		cr_assert_leq(bytes_in_store(rig), 3 * MIB);
		assert_stat(rig, "store.bytes", >, 2 * MIB);
	}
	assert_stat(rig, "reads.missed.no_room_bytes", >, 0);
	rig_command(rig, "set max_size=1M");
	cr_assert_leq(bytes_in_store(rig), MIB);
}

Test(keeping, a_backup_pushes_nothing_out)
{
	auto_rig rig = rig_new();
	struct scene scene = kept_scene(rig, "max_size=2500K");

	for (uint32_t i = 0; i < 200; i++)
		file_fill(in_dataset(rig, "cold/%u", i), i % 50 ? 20 * KIB : 5 * MIB, i);
	file_settle(in_dataset(rig, "cold/199"));
	must_run("tar", "-C", rig->mountpoint, "-cf", in_scratch(rig, "backup.tar"), "cold");
	rig_command(rig, "flush");
	cr_assert_eq(scene_walk(&scene), 1);
}

Test(keeping, what_lies_around_a_miss_is_filled_in_within_its_bound)
{
	auto_rig rig = rig_new();
	_Alignas(PAGE_BYTES) char page[PAGE_BYTES];

	file_fill(in_dataset(rig, "big"), 12 * MIB, 1);
	file_settle(in_dataset(rig, "big"));
	rig_mount(rig, KEEPING ",fill=512K");
	auto_fd fd = must(open(in_mount(rig, "big"), O_RDONLY | O_DIRECT));

	must(pread(fd, page, PAGE_BYTES, 5 * MIB));
	cr_assert(within(20, rig_stat(rig, "store.unread_bytes") >= 512 * KIB));
	/* A mount without that bound starts later, and fills in more meanwhile. */
	auto_rig unbounded = rig_new();

	unbounded->dataset = rig->dataset;
	rig_mount(unbounded, KEEPING ",fill=1G");
	auto_fd other_fd = must(open(in_mount(unbounded, "big"), O_RDONLY | O_DIRECT));

	must(pread(other_fd, page, PAGE_BYTES, 5 * MIB));
	cr_assert(within(20, rig_stat(unbounded, "store.kept_bytes") > 2 * MIB));
	assert_stat(rig, "reads.filled_bytes", <=, MIB);
	must(pread(fd, page, PAGE_BYTES, 5 * MIB + 512 * KIB));
	assert_stat(rig, "reads.store_bytes", ==, PAGE_BYTES);
	rig_command(rig, "set fill=1G");
	cr_assert(within(20, rig_stat(rig, "store.kept_bytes") > 2 * MIB));
	/* The rest has to be earned. */
	for (off_t at = 5 * MIB; at < 6 * MIB; at += PAGE_BYTES)
		must(pread(fd, page, PAGE_BYTES, at));
	cr_assert(within(20, rig_stat(rig, "store.kept_bytes") == 12 * MIB));
	assert_same_bytes(in_mount(rig, "big"), in_dataset(rig, "big"));
}

/* The file is in the layout, so an immutable mount takes its attributes from the catalog. */
static void lay_out_the_start_of_a_file(struct rig *rig)
{
	file_fill(in_dataset(rig, "file"), MIB, 1);
	file_settle(in_dataset(rig, "file"));
	rig_mount(rig, KEEPING);
	auto_fd fd = must(open(in_mount(rig, "file"), O_RDONLY));

	must(read(fd, &(char){ 0 }, 1));
	rig_command(rig, "optimize");
	must(pread(fd, &(char){ 0 }, 1, MIB / 2));
}

Test(keeping, an_immutable_mount_checks_kept_bytes_as_it_does_the_layout)
{
	auto_rig rig = rig_new();

	lay_out_the_start_of_a_file(rig);
	rig_unmount(rig);
	flip_byte_keeping_mtime(in_dataset(rig, "file"), MIB / 2);
	rig_mount(rig, KEEPING ",immutable");
	assert_same_bytes(in_mount(rig, "file"), in_dataset(rig, "file"));
}

Test(keeping, a_rename_and_a_write_reach_both_the_copies_and_the_kept_bytes_of_a_file)
{
	auto_rig rig = rig_new();

	lay_out_the_start_of_a_file(rig);
	rig_remount(rig, KEEPING ",trust=mtime");
	assert_same_bytes(in_mount(rig, "file"), in_dataset(rig, "file"));
	must(rename(in_mount(rig, "file"), in_mount(rig, "moved")));
	rig_remount(rig, KEEPING ",trust=mtime");
	assert_same_bytes(in_mount(rig, "moved"), in_dataset(rig, "moved"));
	assert_stat(rig, "reads.dataset_bytes", ==, 0);
	assert_stat(rig, "store.kept_bytes", <, MIB);

	flip_byte_keeping_mtime(in_mount(rig, "moved"), 0);
	flip_byte_keeping_mtime(in_mount(rig, "moved"), MIB / 2);
	rig_remount(rig, KEEPING ",trust=mtime,immutable");
	assert_same_bytes(in_mount(rig, "moved"), in_dataset(rig, "moved"));
}

/* The promise does not reach back to before the mount. */
Test(keeping, an_immutable_mount_serves_no_kept_bytes_of_a_file_that_has_changed_since)
{
	for (int was_immutable = 0; was_immutable < 2; was_immutable++) {
		auto_rig rig = rig_new();

		file_fill(in_dataset(rig, "file"), MIB, 1);
		file_settle(in_dataset(rig, "file"));
		rig_mount(rig, was_immutable ? KEEPING ",immutable" : KEEPING);
		assert_same_bytes(in_mount(rig, "file"), in_dataset(rig, "file"));
		assert_stat(rig, "dataset_device.bytes_read", >=, MIB);
		rig_unmount(rig);
		flip_byte_keeping_mtime(in_dataset(rig, "file"), MIB / 2);
		rig_mount(rig, KEEPING ",immutable");
		assert_same_bytes(in_mount(rig, "file"), in_dataset(rig, "file"));
	}
}

Test(keeping, goes_on_after_a_chmod_at_an_immutable_mount)
{
	for (int was_immutable = 0; was_immutable < 2; was_immutable++) {
		auto_rig rig = rig_new();

		lay_out_the_start_of_a_file(rig);
		if (was_immutable)
			rig_remount(rig, KEEPING ",immutable");
		must(chmod(in_dataset(rig, "file"), 0600));
		file_settle(in_dataset(rig, "file"));
		for (int mount = 0; mount < 2; mount++) {
			rig_remount(rig, KEEPING ",immutable");
			assert_same_bytes(in_mount(rig, "file"), in_dataset(rig, "file"));
		}
		assert_stat(rig, "reads.dataset_bytes", ==, 0);
	}
}

Test(keeping, a_changed_file_is_filled_again)
{
	auto_rig rig = rig_new();

	rig_mount(rig, KEEPING ",fill=1G");
	for (uint32_t version = 1; version <= 2; version++) {
		file_fill(in_dataset(rig, "file"), MIB, version);
		file_settle(in_dataset(rig, "file"));
		auto_fd fd = must(open(in_mount(rig, "file"), O_RDONLY));

		must(pread(fd, &(char){ 0 }, 1, MIB / 2));
		cr_assert(within(10, rig_stat(rig, "store.kept_bytes") == MIB));
	}
}

Test(keeping, what_a_layout_has_taken_over_is_not_stale)
{
	auto_rig rig = rig_new();
	struct scene scene = kept_scene(rig, "");

	rig_command(rig, "optimize");
	assert_stat(rig, "generation", ==, 1);
	assert_stat(rig, "store.stale_bytes", ==, 0);
	assert_stat(rig, "store.bytes", ==, scene_bytes(&scene));
}
