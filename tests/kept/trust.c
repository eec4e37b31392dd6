/* Datasets on which a change can leave the stamp as it was. By default nothing is cached of them.
 */
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "tests/maintain/scene.h"
#include "tests/support/jobs.h"
#include "tests/support/sources.h"

#define KEEPING "keep=always,fill=0,device=cloud"

TestSuite(trust, .timeout = 60);

static void put_with_time(const char *path, char letter, size_t size_bytes, time_t time)
{
	g_autofree char *text = g_strnfill(size_bytes, letter);

	file_put(path, text);
	must(utimensat(AT_FDCWD, path, (struct timespec[]){ { time, 0 }, { time, 0 } }, 0));
}

static void put_old(const char *path, char letter, size_t size_bytes)
{
	put_with_time(path, letter, size_bytes, 1600000000);
}

static void replace_on_server(struct rig *rig, char letter, size_t size_bytes)
{
	put_with_time(in_scratch(rig, "server/new"), letter, size_bytes, 1700000000);
	must(rename(in_scratch(rig, "server/new"), in_scratch(rig, "server/file")));
}

/* Reads to the end, and gives the length. */
static size_t assert_all_are(int fd, off_t offset, char letter)
{
	g_autofree char *bytes = g_malloc0(8 * MIB + 1);
	size_t count = must(pread(fd, bytes, 8 * MIB, offset));

	cr_assert_eq(strspn(bytes, (char[]){ letter, 0 }), count, "not all are %c", letter);
	return count;
}

static void assert_file_is(const char *path, char letter, size_t size_bytes)
{
	auto_fd fd = must(open(path, O_RDONLY));

	cr_assert_eq(assert_all_are(fd, 0, letter), size_bytes);
}

static void change_unseen_in_each_way(struct rig *rig)
{
	const char *served = in_scratch(rig, "server/file");

	put_old(served, 'A', MIB);
	rig_mount(rig, KEEPING);
	assert_file_is(in_mount(rig, "file"), 'A', MIB);
	rig_command(rig, "optimize");
	assert_stat(rig, "store.bytes", ==, 0);
	put_old(served, 'B', MIB);
	assert_file_is(in_mount(rig, "file"), 'B', MIB);
	cr_assert_str_eq(stat_text(rig, "validation.method"), "none");
	assert_contains(file_text(in_mount(rig, ".huddlefs/control")), "trust=mtime");
	assert_contains(must_run((HUDDLECTL), "warm", rig->mountpoint, "file"), "trust=mtime");
	assert_stat(rig, "store.bytes", ==, 0);
	put_old(served, 'C', MIB);
	rig_remount(rig, KEEPING);
	assert_file_is(in_mount(rig, "file"), 'C', MIB);
}

Test(trust, a_change_that_keeps_size_and_mtime_shows_on_sshfs)
{
	auto_job_rig rig = job_rig_new();

	mount_sshfs(rig, in_scratch(rig, "server"), rig->dataset, NULL);
	change_unseen_in_each_way(rig);
	rig_unmount(rig);
	assert_contains(run_script(rig, "job cksum $dataset/file").errors, "trust=mtime");
}

Test(trust, the_same_where_another_filesystem_passes_such_times_on)
{
	auto_rig rig = rig_new();

	mount_sshfs(rig, in_scratch(rig, "server"), in_scratch(rig, "share"), NULL);
	mount_bindfs(rig, in_scratch(rig, "share"), rig->dataset, NULL);
	change_unseen_in_each_way(rig);
}

Test(trust, a_real_ctime_that_is_passed_on_serves_and_a_remount_costs_no_check)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);
	const char *below = rig->dataset;

	must_run("find", below, "-type", "f", "-exec", "touch", "-d", "2020-01-01", "{}", "+");
	rig->dataset = in_scratch(rig, "pool");
	mount_mergerfs(rig, below, rig->dataset);
	scene_learn(&scene, NULL);
	rig_unmount(rig);
	must(umount2(rig->dataset, MNT_DETACH));
	mount_mergerfs(rig, below, rig->dataset);
	for (int file = SCENE_FILES; file--;)
		must(access(in_dataset(rig, "scene/%d", file), F_OK));
	rig_mount(rig, "device=hdd");
	cr_assert_eq(scene_walk(&scene), 1);
	assert_stat(rig, "validation.checked_bytes", ==, 0);
	cr_assert_str_eq(stat_text(rig, "validation.method"), "ctime");
}

Test(trust, what_was_stored_stays_and_serves_with_trust_in_mtime)
{
	auto_rig rig = rig_new();

	mount_sshfs(rig, in_scratch(rig, "server"), rig->dataset, NULL);
	struct scene scene = small_scene(rig);

	put_old(in_dataset(rig, "file"), 'A', MIB);
	scene_learn(&scene, "trust=mtime");
	rig_command(rig, "warm --pin file");
	double bytes = rig_stat(rig, "store.bytes");

	rig_remount(rig, KEEPING);
	cr_assert_eq(scene_walk(&scene), 0);
	assert_file_is(in_mount(rig, "file"), 'A', MIB);
	rig_command(rig, "optimize");
	assert_stat(rig, "reads.store_bytes", ==, 0);
	assert_stat(rig, "store.bytes", ==, bytes);
	rig_remount(rig, "device=hdd,trust=mtime");
	cr_assert_eq(scene_walk(&scene), 1);
	assert_file_is(in_mount(rig, "file"), 'A', MIB);
	assert_stat(rig, "reads.dataset_bytes", ==, 0);
}

Test(trust, without_it_a_share_is_still_fetched_ahead_from)
{
	auto_rig rig = rig_new();

	mount_sshfs(rig, in_scratch(rig, "server"), rig->dataset, NULL);
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	assert_stat(rig, "layout.requirements", >, 0);
	cr_assert_eq(scene_walk(&scene), 0);
	assert_stat(rig, "prefetch.used_bytes", >, 0);
	/* With it, the same history makes a store. */
	rig_remount(rig, "device=hdd,trust=mtime");
	rig_command(rig, "optimize");
	assert_store_serves(&scene);
}

Test(trust, an_open_sees_an_edit_on_the_server_though_sshfs_has_the_old_stamp)
{
	auto_rig rig = rig_new();

	mount_sshfs(rig, in_scratch(rig, "server"), rig->dataset, NULL);
	put_old(in_scratch(rig, "server/file"), 'A', 100);
	rig_mount(rig, KEEPING ",trust=mtime");
	assert_file_is(in_mount(rig, "file"), 'A', 100);
	cr_assert(within(10, rig_stat(rig, "store.kept_bytes") == 100));
	put_with_time(in_scratch(rig, "server/file"), 'B', 200, 1700000000);
	assert_file_is(in_mount(rig, "file"), 'B', 200);
}

/* The daemon's own work must not bring the new file's size or pages to the old one's reader. */
Test(trust, an_open_file_stays_one_version_when_the_server_replaces_it)
{
	for (const char *const *options = WORDS(KEEPING, KEEPING ",trust=mtime,fill=1G"); *options;
	     options++) {
		auto_rig rig = rig_new();

		mount_sshfs(rig, in_scratch(rig, "server"), rig->dataset, "dir_cache=no");
		put_old(in_scratch(rig, "server/file"), 'A', 4 * MIB);
		rig_mount(rig, *options);
		auto_fd fd = must(open(in_mount(rig, "file"), O_RDONLY));

		must(read(fd, &(char){ 0 }, 1));
		replace_on_server(rig, 'B', MIB);
		sleep_ns(1500 * NS_PER_MS);
		rig_command(rig, "optimize");
		cr_assert_eq(assert_all_are(fd, 0, 'A'), 4 * MIB);
	}
}

Test(trust, a_reader_of_the_old_file_leaves_nothing_in_the_new_one)
{
	for (int is_outside = 0; is_outside < 2; is_outside++) {
		auto_rig rig = rig_new();
		g_autofree char *bytes = g_malloc(MIB);

		mount_sshfs(rig, in_scratch(rig, "server"), rig->dataset, "dir_cache=no");
		put_old(in_scratch(rig, "server/file"), 'A', 4 * MIB);
		rig_mount(rig, KEEPING ",trust=mtime");
		int old = must(open(is_outside ? in_dataset(rig, "file") : in_mount(rig, "file"),
				    O_RDONLY));

		replace_on_server(rig, 'B', 4 * MIB);
		int new = must(open(in_mount(rig, "file"), O_RDONLY));

		must(pread(old, bytes, MIB, 2 * MIB));
		must(pread(new, bytes, MIB, 2 * MIB));
		close(old);
		close(new);
		assert_file_is(in_mount(rig, "file"), 'B', 4 * MIB);
		rig_remount(rig, KEEPING ",trust=mtime");
		assert_file_is(in_mount(rig, "file"), 'B', 4 * MIB);
	}
}

/* The page is dirty before the mount first reads it, and its descriptor is closed. */
static void store_through_a_mapping(struct rig *rig)
{
	put_old(in_dataset(rig, "file"), 'A', 4096);
	int fd = must(open(in_dataset(rig, "file"), O_RDWR));
	char *mapped = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

	close(fd);
	memset(mapped, 'B', 4096);
	file_settle(in_dataset(rig, "file"));
	rig_mount(rig, KEEPING);
	auto_fd held = must(open(in_mount(rig, "file"), O_RDONLY));
	char first = 0;

	assert_all_are(held, 0, 'B');
	rig_command(rig, "optimize");
	memset(mapped, 'C', 4096);
	cr_assert(within(1, pread(held, &first, 1, 0) == 1 && first == 'C'));
	memset(mapped, 'D', 4096);
	munmap(mapped, 4096);
	assert_file_is(in_mount(rig, "file"), 'D', 4096);
}

Test(trust, a_store_through_a_mapping_shows)
{
	auto_rig rig = rig_new();

	store_through_a_mapping(rig);
}

Test(trust, the_same_on_tmpfs)
{
	auto_rig rig = rig_new();

	mount_tmpfs(rig->dataset, 0);
	store_through_a_mapping(rig);
	assert_stat(rig, "store.bytes", ==, 0);
	assert_stat(rig, "validation.needs_trust", ==, false);
}

Test(trust, the_same_on_an_overlay_whether_or_not_that_is_over_tmpfs)
{
	for (int is_in_memory = 0; is_in_memory < 2; is_in_memory++) {
		auto_rig rig = rig_new();
		const char *layers = in_scratch(rig, "layers");

		require_root();
		if (is_in_memory)
			mount_tmpfs(layers, 0);
		for (const char *const *name = WORDS("lower", "upper", "work"); *name; name++)
			must(g_mkdir_with_parents(in_scratch(rig, "layers/%s", *name), 0755));
		must(mount("overlay", rig->dataset, "overlay", 0,
			   rig_text(rig, "lowerdir=%s/lower,upperdir=%s/upper,workdir=%s/work",
				    layers, layers, layers)));
		store_through_a_mapping(rig);
	}
}
