/* What `metadata_ttl` and `immutable` let the kernel answer by itself, and for how long. */
#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/utsname.h>

#include "tests/kept/watch.h"
#include "tests/support/sources.h"

enum { FILES = 40 };

#define UNMEASURED "device=hdd" /* or the daemon would read the dataset by itself */
#define TTL "metadata_ttl=2s"
#define TTL_NS (2 * NS_PER_S)

TestSuite(kernel_cache, .timeout = 60);

G_DEFINE_AUTOPTR_CLEANUP_FUNC(DIR, closedir)

static void make_folder(struct rig *rig, const char *folder, int count)
{
	for (int i = 0; i < count; i++)
		file_put(in_dataset(rig, "%s/%d", folder, i), "text");
}

static int count_again(DIR *folder)
{
	int count = 0;

	rewinddir(folder);
	for (const struct dirent *entry; (entry = readdir(folder));)
		count += entry->d_name[0] != '.';
	return count;
}

static int count_names(const char *path)
{
	g_autoptr(DIR) folder = opendir(path);

	cr_assert(folder, "%s: %s", path, strerror(errno));
	return count_again(folder);
}

static off_t size_of(const char *path)
{
	struct stat status;

	must(lstat(path, &status));
	return status.st_size;
}

static const char *target_of(struct rig *rig, const char *path)
{
	g_autofree char *target = g_file_read_link(path, NULL);

	cr_assert(target, "%s: %s", path, strerror(errno));
	return rig_text(rig, "%s", target);
}

/* Unlike count_events(), this sees those of a folder. */
static bool has_events(int watch)
{
	return read(watch, (char[4096]){ 0 }, 4096) > 0;
}

Test(kernel_cache, a_listing_is_kept_only_with_metadata_ttl_and_shows_the_mounts_own_changes)
{
	const char *const ways[] = { UNMEASURED, UNMEASURED ",metadata_ttl=1h" };

	for (int keeps = 0; keeps < 2; keeps++) {
		auto_rig rig = rig_new();

		make_folder(rig, "a", FILES);
		rig_mount(rig, ways[keeps]);
		cr_assert_eq(count_names(in_mount(rig, "a")), FILES);
		auto_fd watch = watch_folder(in_dataset(rig, "a"), IN_OPEN | IN_ACCESS);

		cr_assert_eq(count_names(in_mount(rig, "a")), FILES);
		cr_assert_eq(has_events(watch), !keeps, "%s", ways[keeps]);
		file_put(in_mount(rig, "a/new"), "text");
		cr_assert_eq(count_names(in_mount(rig, "a")), FILES + 1);
		must(rename(in_mount(rig, "a/new"), in_mount(rig, "new")));
		must(unlink(in_mount(rig, "a/0")));
		cr_assert_eq(count_names(in_mount(rig, "a")), FILES - 1);
	}
}

/* The kernel would notice a new mtime. */
static void add_name_unseen(struct rig *rig, const char *folder)
{
	struct stat before;

	must(stat(in_dataset(rig, "%s", folder), &before));
	file_put(in_dataset(rig, "%s/new", folder), "text");
	must(utimensat(AT_FDCWD, in_dataset(rig, "%s", folder),
		       (struct timespec[]){ before.st_atim, before.st_mtim }, 0));
}

Test(kernel_cache, no_listing_outlasts_metadata_ttl_however_it_is_used)
{
	auto_rig rig = rig_new();
	const char *const folders[] = { "idle", "busy", "held" };

	for (int i = 0; i < 3; i++)
		make_folder(rig, folders[i], 1);
	rig_mount(rig, TTL);
	for (int i = 0; i < 3; i++) {
		cr_assert_eq(count_names(in_mount(rig, "%s", folders[i])), 1);
		add_name_unseen(rig, folders[i]);
	}
	g_autoptr(DIR) held = opendir(in_mount(rig, "held"));

	for (int i = 0; i < 20; i++, sleep_ns(TTL_NS / 20)) {
		count_names(in_mount(rig, "busy"));
		count_again(held);
	}
	cr_assert_eq(count_names(in_mount(rig, "idle")), 2);
	cr_assert_eq(count_names(in_mount(rig, "busy")), 2);
	cr_assert_eq(count_again(held), 2);
}

Test(kernel_cache, a_listing_brings_attributes_only_to_who_asked_for_those_of_the_last)
{
	auto_rig rig = rig_new();
	const char *const folders[] = { "a", "b", "c" };

	for (int i = 0; i < 3; i++)
		make_folder(rig, folders[i], 16);
	rig_mount(rig, "metadata_ttl=1h");
	count_names(in_mount(rig, "a"));
	count_names(in_mount(rig, "b"));
	file_put(in_dataset(rig, "b/0"), "not seen yet");
	cr_assert_eq(size_of(in_mount(rig, "b/0")), 12);
	for (int i = 0; i < 16; i++)
		size_of(in_mount(rig, "b/%d", i));
	cr_assert_eq(count_names(in_mount(rig, "c")), 16);
	rig_freeze(rig);
	for (int i = 0; i < 16; i++)
		cr_assert_eq(size_of(in_mount(rig, "c/%d", i)), 4);
	rig_thaw(rig);
}

Test(kernel_cache, no_attributes_from_a_listing_outlast_metadata_ttl)
{
	auto_rig rig = rig_new();

	make_folder(rig, "a", FILES);
	make_folder(rig, "b", FILES);
	rig_mount(rig, TTL);
	must_run("ls", "-lR", rig->mountpoint);
	file_put(in_dataset(rig, "b/0"), "longer");
	must(unlink(in_dataset(rig, "b/1")));
	sleep_ns(TTL_NS + 50 * NS_PER_MS);
	cr_assert_eq(size_of(in_mount(rig, "b/0")), 6);
	must_fail(access(in_mount(rig, "b/1"), F_OK), ENOENT);
}

Test(kernel_cache, a_links_target_is_kept)
{
	auto_rig rig = rig_new();

	must(symlink("one", in_dataset(rig, "link")));
	rig_mount(rig, "metadata_ttl=1h");
	cr_assert_str_eq(target_of(rig, in_mount(rig, "link")), "one");
	rig_freeze(rig);
	cr_assert_str_eq(target_of(rig, in_mount(rig, "link")), "one");
	rig_thaw(rig);
}

Test(kernel_cache, no_target_outlasts_metadata_ttl_where_a_link_looks_like_the_one_before)
{
	auto_rig rig = rig_new();
	const char *link = in_dataset(rig, "link"), *served = rig->dataset;

	require_root();
	must(symlink("one", link));
	rig->dataset = in_scratch(rig, "share");
	mount_sshfs(rig, served, rig->dataset, "dir_cache=no");
	rig_mount(rig, TTL);
	cr_assert_str_eq(target_of(rig, in_mount(rig, "link")), "one");
	must(unlink(link));
	must(symlink("two", link));
	sleep_ns(TTL_NS + 50 * NS_PER_MS);
	cr_assert_str_eq(target_of(rig, in_mount(rig, "link")), "two");
}

Test(kernel_cache, a_readers_close_waits_for_no_daemon)
{
	auto_rig rig = rig_new();
	struct utsname system;

	must(uname(&system));
	if (strverscmp(system.release, "5.16") < 0)
		cr_skip_test("this kernel flushes at every close");
	file_put(in_dataset(rig, "a"), "text");
	rig_mount(rig, NULL);
	int fd = must(open(in_mount(rig, "a"), O_RDONLY));

	rig_freeze(rig);
	cr_assert_eq(close(fd), 0);
	rig_thaw(rig);
}

Test(kernel_cache, with_immutable_a_second_open_reaches_the_dataset_only_for_lost_pages)
{
	auto_rig rig = rig_new();

	file_put(in_dataset(rig, "a"), "text");
	rig_mount(rig, UNMEASURED ",immutable,norecord");
	cr_assert_str_eq(file_text(in_mount(rig, "a")), "text");
	auto_fd watch = watch_folder(rig->dataset, IN_OPEN);

	cr_assert_str_eq(file_text(in_mount(rig, "a")), "text");
	must_fail(open(in_mount(rig, "a"), O_RDWR), EROFS);
	must_fail(open(in_mount(rig, "a"), O_RDONLY | O_TRUNC), EROFS);
	file_evict(in_mount(rig, "a"));
	cr_assert_eq(count_events(watch), 0);
	cr_assert_str_eq(file_text(in_mount(rig, "a")), "text");
	cr_assert_eq(count_events(watch), 1);
}

Test(kernel_cache, such_an_open_serves_whoever_inherits_it_and_admits_nobody_else)
{
	auto_rig rig = rig_new();
	char text[5] = "";

	require_root();
	file_put(in_dataset(rig, "a"), "text");
	must(chmod(in_dataset(rig, "a"), 0600));
	must(chmod(rig->root, 0755));
	rig_mount(rig, "immutable,allow_other");
	cr_assert_str_eq(file_text(in_mount(rig, "a")), "text");
	cr_assert(strstr(run_as(NOBODY, "cat", in_mount(rig, "a")).errors, "denied"));
	file_evict(in_mount(rig, "a"));
	auto_fd fd = must(open(in_mount(rig, "a"), O_RDONLY));
	pid_t child = fork_child();

	if (!child) {
		become_user(NOBODY);
		_exit(read(fd, text, 4) != 4 || strcmp(text, "text") != 0);
	}
	cr_assert_eq(await_exit(child), 0);
}
