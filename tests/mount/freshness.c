/* Changes show at once through the mount, and within a second from behind its back. */
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "fs/base/cleanup.h"
#include "tests/support/rig.h"

TestSuite(freshness, .timeout = 60);

static const char *text_at(int fd)
{
	char text[64] = "";

	must(pread(fd, text, sizeof(text) - 1, 0));
	return g_intern_string(text);
}

/* Leaves the size and mtime as they were: only ctime tells. */
static void change_stealthily(const char *path, const char *text)
{
	auto_fd fd = must(open(path, O_WRONLY));
	struct stat before;

	must(fstat(fd, &before));
	must(pwrite(fd, text, strlen(text), 0));
	must(futimens(fd, (struct timespec[]){ before.st_atim, before.st_mtim }));
}

static void replace(struct rig *rig, const char *name, const char *text)
{
	file_put(in_dataset(rig, "next"), text);
	must(rename(in_dataset(rig, "next"), in_dataset(rig, "%s", name)));
}

static int open_and_cache(struct rig *rig, const char *name)
{
	file_put(in_dataset(rig, "%s", name), "old");
	file_settle(in_dataset(rig, "%s", name));
	int fd = must(open(in_mount(rig, "%s", name), O_RDONLY));

	cr_assert_str_eq(text_at(fd), "old");
	return fd;
}

Test(freshness, changes_behind_the_back_show_within_a_second)
{
	auto_rig rig = rig_new();
	struct stat status;

	rig_mount(rig, NULL);
	auto_fd stealthy = open_and_cache(rig, "stealthy");
	auto_fd grown = open_and_cache(rig, "grown");
	auto_fd shrunk = open_and_cache(rig, "shrunk");
	auto_fd replaced = open_and_cache(rig, "replaced");
	auto_fd mapped = open_and_cache(rig, "mapped");
	char *map = mmap(NULL, 3, PROT_READ, MAP_SHARED, mapped, 0);

	clear_fd(&mapped);
	cr_assert_arr_eq(map, "old", 3);
	close(open_and_cache(rig, "removed"));
	must_fail(stat(in_mount(rig, "born"), &status), ENOENT);

	change_stealthily(in_dataset(rig, "stealthy"), "new");
	change_stealthily(in_dataset(rig, "mapped"), "new");
	file_put(in_dataset(rig, "grown"), "new and longer");
	file_put(in_dataset(rig, "shrunk"), "n");
	replace(rig, "replaced", "new");
	must(unlink(in_dataset(rig, "removed")));
	file_put(in_dataset(rig, "born"), "new");
	sleep_ns(NS_PER_S);

	cr_assert_str_eq(text_at(stealthy), "new");
	cr_assert_arr_eq(map, "new", 3);
	cr_assert_str_eq(text_at(grown), "new and longer");
	cr_assert_str_eq(text_at(shrunk), "n");
	cr_assert_str_eq(file_text(in_mount(rig, "replaced")), "new");
	cr_assert_str_eq(text_at(replaced), "old", "as on a plain directory");
	must_fail(stat(in_mount(rig, "removed"), &status), ENOENT);
	cr_assert_str_eq(file_text(in_mount(rig, "born")), "new");
	munmap(map, 3);
}

Test(freshness, an_open_sees_the_file_as_it_is_now)
{
	auto_rig rig = rig_new();
	const char *file = in_mount(rig, "file");

	rig_mount(rig, NULL);
	auto_fd held = open_and_cache(rig, "file");

	/* In quick succession, so that some changes fall into one tick of the timestamps. */
	for (int i = 100; i < 300; i++) {
		const char *text = rig_text(rig, "%d", i);

		change_stealthily(in_dataset(rig, "file"), text);
		cr_assert_str_eq(file_text(file), text);
	}
	file_put(in_dataset(rig, "file"), "much longer");
	cr_assert_str_eq(file_text(file), "much longer");
	replace(rig, "file", "another inode");
	cr_assert_str_eq(file_text(file), "another inode");
	cr_assert_str_eq(text_at(held), "much longer");
}

Test(freshness, an_open_finds_what_a_name_has_just_become)
{
	auto_rig rig = rig_new();
	const char *ours = in_mount(rig, "name"), *theirs = in_dataset(rig, "name");

	rig_mount(rig, NULL);
	must_fail(open(ours, O_RDONLY), ENOENT);
	file_put(theirs, "a file");
	cr_assert_str_eq(file_text(ours), "a file");
	must(unlink(theirs));
	file_put(in_dataset(rig, "name/inner"), "in a folder");
	cr_assert_str_eq(file_text(in_mount(rig, "name/inner")), "in a folder");
	must_run("rm", "-r", theirs);
	file_put(theirs, "");
	close(must(open(ours, O_WRONLY)));
	must(unlink(theirs));
	must_fail(open(ours, O_RDONLY), ENOENT);
}

Test(freshness, metadata_ttl_bounds_how_long_a_missing_name_is_believed)
{
	auto_rig rig = rig_new();

	must(mkdir(in_dataset(rig, "folder"), 0755));
	rig_mount(rig, "metadata_ttl=2s");
	int64_t asked_ns = monotonic_ns();

	must_fail(open(in_mount(rig, "folder/file"), O_RDONLY), ENOENT);
	file_put(in_dataset(rig, "folder/file"), "text");
	cr_assert(access(in_mount(rig, "folder/file"), F_OK) ||
		  monotonic_ns() - asked_ns > NS_PER_S);
	sleep_ns(2100 * NS_PER_MS);
	cr_assert_str_eq(file_text(in_mount(rig, "folder/file")), "text");
}

Test(freshness, creating_a_name_that_just_appeared_opens_it)
{
	auto_rig rig = rig_new();

	rig_mount(rig, NULL);
	must_fail(access(in_mount(rig, "file"), F_OK), ENOENT);
	file_put(in_dataset(rig, "file"), "theirs");
	auto_fd fd = must(open(in_mount(rig, "file"), O_RDONLY | O_CREAT, 0644));

	cr_assert_str_eq(text_at(fd), "theirs");
}

Test(freshness, a_change_by_one_name_shows_at_once_by_another)
{
	auto_rig rig = rig_new();

	rig_mount(rig, NULL);
	auto_fd first = open_and_cache(rig, "first");

	must(link(in_dataset(rig, "first"), in_dataset(rig, "second")));
	change_stealthily(in_mount(rig, "second"), "new");
	cr_assert_str_eq(text_at(first), "new");
	must(truncate(in_mount(rig, "second"), 1));
	cr_assert_str_eq(text_at(first), "n");
}

Test(freshness, the_cache_is_kept_for_a_file_that_has_not_changed)
{
	auto_rig rig = rig_new();
	const char *file = in_mount(rig, "file"), *original = in_dataset(rig, "file");

	rig_mount(rig, NULL);
	for (uint32_t version = 1; version <= 2; version++) {
		file_fill(original, 1 << 16, version);
		file_settle(original);
		/* Of a changed file, that is only from when the daemon has heard of a close. */
		cr_assert(within(5, ({
					 double before = rig_stat(rig, "reads.dataset_bytes");

					 assert_same_bytes(file, original);
					 rig_stat(rig, "reads.dataset_bytes") == before;
				 })));
	}
}

static void rename_for_ever(const char *a, const char *b)
{
	while (!rename(a, b) && !rename(b, a))
		continue;
	_exit(1);
}

Test(freshness, renaming_a_folder_disturbs_nobody_inside_it)
{
	auto_rig rig = rig_new();

	file_put(in_dataset(rig, "a/deep/file"), "text");
	rig_mount(rig, NULL);
	auto_fd folder = must(open(in_mount(rig, "a/deep"), O_PATH));
	pid_t renamer = fork_child();

	if (!renamer)
		rename_for_ever(in_mount(rig, "a"), in_mount(rig, "b"));
	for (int i = 0; i < 1000; i++) {
		auto_fd fd = must(openat(folder, "file", O_RDONLY));

		must_fail(faccessat(folder, rig_text(rig, "%d", i), F_OK, 0), ENOENT);
	}
	kill(renamer, SIGKILL);
	cr_assert_eq(await_exit(renamer), 128 + SIGKILL);
}

static void replace_for_ever(const char *next, const char *path)
{
	for (unsigned i = 0;; i++) {
		int fd = open(next, O_WRONLY | O_CREAT | O_TRUNC, 0644);

		if (write(fd, i % 2 ? "short" : "the long one", i % 2 ? 5 : 12) < 0 || close(fd) ||
		    rename(next, path))
			_exit(1);
	}
}

Test(freshness, a_file_that_is_replaced_again_and_again_always_opens_whole)
{
	auto_rig rig = rig_new();
	const char *sides[] = { rig->mountpoint, rig->dataset };

	file_put(in_dataset(rig, "file"), "short");
	rig_mount(rig, NULL);
	for (size_t side = 0; side < G_N_ELEMENTS(sides); side++) {
		pid_t writer = fork_child();

		if (!writer)
			replace_for_ever(rig_text(rig, "%s/next", sides[side]),
					 rig_text(rig, "%s/file", sides[side]));
		for (int i = 0; i < 1000; i++) {
			const char *text = file_text(in_mount(rig, "file"));

			if (strcmp(text, "short") != 0)
				cr_assert_str_eq(text, "the long one");
		}
		kill(writer, SIGKILL);
		cr_assert_eq(await_exit(writer), 128 + SIGKILL);
	}
}

Test(freshness, a_failing_dataset_gives_errors_and_recovers)
{
	auto_rig rig = rig_new();
	const uid_t user = NOBODY; /* root is never refused */

	file_put(in_dataset(rig, "folder/file"), "text");
	rig_use_user(rig, user);
	rig_mount(rig, NULL);
	cr_assert_str_eq(run_as(user, "cat", in_mount(rig, "folder/file")).output, "text");
	must(chmod(rig->dataset, 0));
	cr_assert_neq(run_as(user, "cat", in_mount(rig, "folder/file")).status, 0);
	cr_assert_neq(run_as(user, "ls", in_mount(rig, "folder")).status, 0);
	must(chmod(rig->dataset, 0755));
	cr_assert_str_eq(run_as(user, "cat", in_mount(rig, "folder/file")).output, "text");
}
