/* A dataset on sshfs, with the two options that it needs to be fast. The tests look at its server's
 * side. */
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include "tests/kept/watch.h"
#include "tests/maintain/scene.h"
#include "tests/support/sources.h"

#define KEEPING "trust=mtime,metadata_ttl=800ms,keep=always,fill=0,device=cloud"

TestSuite(shares, .timeout = 60);

static const char *served;

/* The files get old times, since a share's tick in whole seconds. */
static void share_dataset(struct rig *rig, const char *options)
{
	require_root();
	served = rig->dataset;
	must_run("find", served, "-type", "f", "-exec", "touch", "-d", "2020-01-01", "{}", "+");
	rig->dataset = in_scratch(rig, "share");
	mount_sshfs(rig, served, rig->dataset, options);
}

/* Leaves a new mount, whose store has all of the file "a". */
static void keep_one_file(struct rig *rig)
{
	file_fill(in_dataset(rig, "a"), 100 * KIB, 1);
	file_fill(in_dataset(rig, "b"), 100 * KIB, 2);
	file_fill(in_scratch(rig, "a"), 100 * KIB, 1);
	share_dataset(rig, NULL);
	rig_mount(rig, KEEPING);
	assert_same_bytes(in_mount(rig, "a"), in_scratch(rig, "a"));
	rig_remount(rig, KEEPING);
}

static void assert_descriptor_has_a(struct rig *rig, int fd)
{
	g_autofree char *found = g_malloc(100 * KIB), *expected = NULL;

	cr_assert(g_file_get_contents(in_scratch(rig, "a"), &expected, NULL, NULL));
	cr_assert_eq(must(pread(fd, found, 100 * KIB, 0)), 100 * KIB);
	cr_assert_not(memcmp(found, expected, 100 * KIB));
}

Test(shares, a_file_that_the_store_has_is_not_opened)
{
	auto_rig rig = rig_new();

	keep_one_file(rig);
	auto_fd watch = watch_folder(served, IN_OPEN);
	int fd = must(open(in_mount(rig, "a"), O_RDONLY));

	assert_descriptor_has_a(rig, fd);
	close(fd);
	cr_assert_eq(count_events(watch), 0);
	/* Other rights have to be tried. */
	must(chmod(in_dataset(rig, "a"), 0600));
	assert_same_bytes(in_mount(rig, "a"), in_scratch(rig, "a"));
	cr_assert_gt(count_events(watch), 0);
}

Test(shares, a_descriptor_whose_open_was_deferred_does_all_that_others_do)
{
	auto_rig rig = rig_new();

	keep_one_file(rig);
	auto_fd fd = must(open(in_mount(rig, "a"), O_RDONLY));
	auto_fd other = must(open(in_dataset(rig, "a"), O_RDONLY));
	auto_fd copy = must(open(in_mount(rig, "copy"), O_WRONLY | O_CREAT, 0644));

	must(flock(fd, LOCK_EX));
	must_fail(flock(other, LOCK_EX | LOCK_NB), EWOULDBLOCK);
	must(fsync(fd));
	cr_assert_eq(lseek(fd, 0, SEEK_HOLE), 100 * KIB);
	cr_assert_eq(copy_file_range(fd, &(off_t){ 0 }, copy, NULL, 100 * KIB, 0), 100 * KIB);
}

Test(shares, such_a_descriptor_keeps_its_file_when_that_is_replaced)
{
	for (int way = 0; way < 3; way++) {
		auto_rig rig = rig_new();

		keep_one_file(rig);
		auto_fd fd = must(open(in_mount(rig, "a"), O_RDONLY));

		if (way == 0)
			must(unlink(in_mount(rig, "a")));
		if (way == 1)
			must(rename(in_mount(rig, "b"), in_mount(rig, "a")));
		if (way == 2)
			must(rename(in_dataset(rig, "b"), in_dataset(rig, "a")));
		assert_descriptor_has_a(rig, fd);
	}
}

Test(shares, a_write_that_keeps_size_and_mtime_is_seen_through_the_mount_and_found_behind_it)
{
	auto_rig rig = rig_new();

	keep_one_file(rig);
	assert_same_bytes(in_mount(rig, "b"), in_dataset(rig, "b"));
	flip_byte(in_mount(rig, "a"), 7);
	flip_byte(in_dataset(rig, "b"), 7);
	must_run("touch", "-d", "2020-01-01", in_mount(rig, "a"), in_dataset(rig, "b"));
	rig_remount(rig, KEEPING);
	assert_same_bytes(in_mount(rig, "a"), in_dataset(rig, "a"));
	rig_command(rig, "verify --dataset");
	assert_same_bytes(in_mount(rig, "b"), in_dataset(rig, "b"));
}

Test(shares, a_wide_change_that_no_stamp_shows_is_found_unasked)
{
	auto_rig rig = rig_new();

	keep_one_file(rig);
	file_fill(in_dataset(rig, "a"), 100 * KIB, 3);
	must_run("touch", "-d", "2020-01-01", in_dataset(rig, "a"));
	cr_assert(within(20, rig_stat(rig, "store.kept_bytes") == 0));
	assert_same_bytes(in_mount(rig, "a"), in_dataset(rig, "a"));
}

static double bytes_read_by(pid_t process)
{
	g_autofree char *path = g_strdup_printf("/proc/%d/io", process);

	return g_ascii_strtod(file_text(path) + strlen("rchar:"), NULL);
}

Test(shares, one_without_a_page_cache_is_not_read_twice)
{
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 32, 32 * KIB);
	const char *folder = rig->dataset;

	require_root();
	file_settle(in_dataset(rig, "scene/3"));
	rig->dataset = in_scratch(rig, "direct");
	pid_t sshfs = mount_sshfs(rig, folder, rig->dataset, "direct_io");

	rig_mount(rig, "device=hdd,norewrite");
	rig->dataset = folder;
	double before = bytes_read_by(sshfs);

	scene_walk(&scene);
	assert_stat(rig, "prefetch.used_bytes", >, 0);
	cr_assert_lt(bytes_read_by(sshfs) - before, 1.3 * (double)scene_bytes(&scene));
}

Test(shares, an_idle_mount_reads_nothing_to_learn_the_device)
{
	auto_rig rig = rig_new();

	file_fill(in_dataset(rig, "big"), 8 * MIB, 1);
	share_dataset(rig, NULL);
	auto_fd watch = watch_folder(served, IN_OPEN | IN_ACCESS);

	rig_mount(rig, NULL);
	rig_command(rig, "optimize");
	cr_assert_eq(count_events(watch), 0);
}

Test(shares, the_neighbours_of_a_small_file_are_filled_in)
{
	auto_rig rig = rig_new();

	for (uint32_t i = 0; i < 400; i++)
		file_fill(in_dataset(rig, "%u/%u.jpg", i / 20, i % 20), 5000, i);
	share_dataset(rig, NULL);
	rig_mount(rig, KEEPING ",fill=1G");
	assert_same_bytes(in_mount(rig, "9/9.jpg"), in_dataset(rig, "9/9.jpg"));
	cr_assert(within(20, rig_stat(rig, "store.kept_bytes") == 13 * 5000));
	assert_same_bytes(in_mount(rig, "9/10.jpg"), in_dataset(rig, "9/10.jpg"));
	assert_same_bytes(in_mount(rig, "10/9.jpg"), in_dataset(rig, "10/9.jpg"));
	assert_stat(rig, "reads.dataset_bytes", ==, 5000);
}

Test(shares, neither_the_optimizer_nor_a_lock_ends_an_upload)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	served = rig->dataset;
	rig->dataset = in_scratch(rig, "cloud");
	mount_rclone(rig, served, rig->dataset);
	rig_mount(rig, "device=hdd");
	scene_walk(&scene);
	int fd = must(open(in_mount(rig, "frame"), O_WRONLY | O_CREAT | O_CLOEXEC, 0644));

	must(write(fd, "one ", 4));
	rig_command(rig, "optimize");
	assert_stat(rig, "generation", ==, 1);
	must(write(fd, "two ", 4));
	must(lockf(fd, F_LOCK, 0));
	must(lockf(fd, F_ULOCK, 0));
	must(write(fd, "three", 5));
	must(close(fd));
	cr_assert_str_eq(file_text(rig_text(rig, "%s/frame", served)), "one two three");
}

/* rclone lets a file that is open for reading too be written only if the open truncates it. */
Test(shares, o_trunc_reaches_the_dataset)
{
	auto_rig rig = rig_new();

	file_put(in_scratch(rig, "server/file"), "the old text");
	mount_rclone(rig, in_scratch(rig, "server"), rig->dataset);
	rig_mount(rig, NULL);
	int fd = must(open(in_mount(rig, "file"), O_RDWR | O_TRUNC));

	must(write(fd, "new", 3));
	must(close(fd));
	cr_assert_str_eq(file_text(in_scratch(rig, "server/file")), "new");
}

Test(shares, a_state_on_one_is_warned_of)
{
	auto_rig rig = rig_new();

	mount_sshfs(rig, in_scratch(rig, "server"), in_scratch(rig, "home"), NULL);
	rig->state = in_scratch(rig, "home/state");
	assert_contains(rig_try_mount(rig, NULL).errors, "the state is on a share");
	assert_contains(file_text(in_mount(rig, ".huddlefs/control")), "the state is on a share");
}
