/* With `metadata_ttl`, a share's folder answers from one listing. These run on sshfs, without the
 * caches that would hide what huddlefs asks and how old its answers are, and under
 * tests/shares/serve on a real share with all of them. */
#include <dirent.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include "tests/kept/watch.h"
#include "tests/maintain/scene.h"
#include "tests/support/sources.h"

enum { FILES = 40, FOLDERS = 20 };

#define KEEPING "trust=mtime,keep=always,device=cloud,"
#define LONG_TTL KEEPING "metadata_ttl=1h"

TestSuite(listings, .timeout = 60);

#define on_server(rig, ...) rig_text(rig, "%s/%s", (rig)->server, rig_text(rig, __VA_ARGS__))

/* A share's times may tick in whole seconds, so the files are given old ones. */
static void age_files(struct rig *rig, const char *date)
{
	must_run("find", rig->server, "-type", "f", "-exec", "touch", "-d", date, "{}", "+");
}

/* Returns the daemon of sshfs, if that is the share. */
static pid_t share_files(struct rig *rig, const char *options)
{
	for (int i = 0; i < FILES; i++)
		file_put(on_server(rig, "folder/%d", i), "text");
	age_files(rig, "2020-01-01");
	file_settle(on_server(rig, "folder/%d", FILES - 1));
	if (share_kind())
		return 0;
	rig->dataset = in_scratch(rig, "share");
	return mount_sshfs(rig, rig->server, rig->dataset,
			   options ?: "dir_cache=no,entry_timeout=0,attr_timeout=0");
}

/* Or the negative errno. */
static off_t size_of(const char *path)
{
	struct stat status;

	return lstat(path, &status) ? -errno : status.st_size;
}

static bool is_listed(const char *folder, const char *name)
{
	g_autoptr(GDir) listing = g_dir_open(folder, 0, NULL);
	const char *found;

	cr_assert(listing, "%s: %s", folder, strerror(errno));
	while ((found = g_dir_read_name(listing)) && !g_str_equal(found, name))
		continue;
	return found;
}

static void read_files(struct rig *rig, const char *text)
{
	for (int i = 0; i < FILES; i++)
		cr_assert_str_eq(file_text(in_mount(rig, "folder/%d", i)), text);
}

Test(listings, one_answers_for_all_names_while_sshfs_is_frozen)
{
	auto_rig rig = rig_new();
	pid_t sshfs = share_files(rig, "rw");

	rig_mount(rig, LONG_TTL);
	for (int i = 0; i < FILES; i++)
		cr_assert_eq(size_of(in_mount(rig, "folder/%d", i)), 4);
	auto_fd folder = must(open(in_mount(rig, "folder"), O_PATH));

	/* So that the kernel has to ask the daemon again about the files. */
	must_run("mount", "-i", "-o", "remount", rig->mountpoint);
	daemon_freeze(sshfs);
	for (int i = 0; i < FILES; i++) {
		cr_assert_eq(size_of(in_mount(rig, "folder/%d", i)), 4);
		cr_assert_eq(size_of(in_mount(rig, "folder/missing%d", i)), -ENOENT);
	}
	cr_assert(is_listed(in_mount(rig, "folder"), "7"));
	daemon_thaw(sshfs);
}

/* The kernel first hears of these names when most of the listing's time has gone. */
static void assert_nothing_is_older(bool answers)
{
	const int64_t ttl_ns = 3 * NS_PER_S;
	auto_rig rig = rig_new();

	share_files(rig, NULL);
	rig_stop_smb_caching(rig);
	rig_mount(rig, KEEPING "metadata_ttl=3s");
	read_files(rig, "text");
	rig_remount(rig, KEEPING "metadata_ttl=3s");
	if (!answers) {
		cr_assert_eq(size_of(in_mount(rig, "folder/other")), -ENOENT);
		file_put(in_mount(rig, "folder/ours"), "");
	}
	cr_assert_eq(size_of(in_mount(rig, "folder/0")), 4);
	cr_assert_eq(size_of(in_mount(rig, "folder/missing")), -ENOENT);

	file_put(on_server(rig, "folder/new"), "new");
	must(unlink(on_server(rig, "folder/1")));
	file_put(on_server(rig, "folder/2"), "longer");
	file_put(on_server(rig, "folder/3"), "TEXT");
	must(chmod(on_server(rig, "folder/4"), 0600));
	file_put(on_server(rig, "other"), "replaced");
	must(rename(on_server(rig, "other"), on_server(rig, "folder/5")));
	int64_t changed_ns = monotonic_ns();

	sleep_ns(ttl_ns / 2);
	for (int i = 1; i <= 5; i++) {
		auto_fd fd = open(in_mount(rig, "folder/%d", i), O_RDONLY);

		if (read(fd, (char[16]){ 0 }, 16) < 0)
			cr_assert_eq(i, 1, "%s", strerror(errno));
	}
	size_of(in_mount(rig, "folder/new"));
	is_listed(in_mount(rig, "folder"), "");
	sleep_ns(MAX(changed_ns + ttl_ns - monotonic_ns(), 0));

	struct stat status;

	cr_assert(is_listed(in_mount(rig, "folder"), "new"));
	cr_assert_not(is_listed(in_mount(rig, "folder"), "1"));
	cr_assert_eq(size_of(in_mount(rig, "folder/new")), 3);
	cr_assert_eq(size_of(in_mount(rig, "folder/1")), -ENOENT);
	cr_assert_eq(size_of(in_mount(rig, "folder/2")), 6);
	cr_assert_str_eq(file_text(in_mount(rig, "folder/3")), "TEXT");
	must(stat(in_mount(rig, "folder/4"), &status));
	cr_assert((status.st_mode & ALLPERMS) == 0600 || share_is_smb()); /* which shows no modes */
	cr_assert_str_eq(file_text(in_mount(rig, "folder/5")), "replaced");
}

Test(listings, nothing_is_older_than_metadata_ttl)
{
	assert_nothing_is_older(true);
}

Test(listings, nor_in_a_folder_whose_listing_a_change_has_ended)
{
	assert_nothing_is_older(false);
}

/* The kernel is made to forget, or its own caches would answer. */
static off_t daemons_size_of(struct rig *rig, const char *path)
{
	must_run("mount", "-i", "-o", "remount", rig->mountpoint);
	return size_of(in_mount(rig, "%s", path));
}

/* Enough lookups to have a folder listed again after a change. */
static void have_listed(struct rig *rig, const char *folder)
{
	for (int i = 0; i < 8; i++)
		cr_assert_eq(size_of(in_mount(rig, "%s/%u", folder, g_random_int() | 1U << 30)),
			     -ENOENT);
	for (int i = 0; i < 8; i++)
		size_of(in_mount(rig, "%s/%d", folder, i));
}

Test(listings, a_change_through_the_mount_shows_at_once)
{
	auto_rig rig = rig_new();

	share_files(rig, NULL);
	rig_mount(rig, LONG_TTL);
	have_listed(rig, "folder");
	file_put(in_mount(rig, "folder/new"), "new");
	cr_assert_eq(daemons_size_of(rig, "folder/new"), 3);
	cr_assert(is_listed(in_mount(rig, "folder"), "new"));

	have_listed(rig, "folder");
	must(unlink(in_mount(rig, "folder/1")));
	cr_assert_eq(daemons_size_of(rig, "folder/1"), -ENOENT);

	have_listed(rig, "folder");
	must(truncate(in_mount(rig, "folder/2"), 1));
	cr_assert_eq(daemons_size_of(rig, "folder/2"), 1);
	close(must(open(in_mount(rig, "folder/3"), O_WRONLY | O_TRUNC)));
	cr_assert_eq(daemons_size_of(rig, "folder/3"), 0);
	int fd = must(open(in_mount(rig, "folder/4"), O_WRONLY | O_APPEND));

	must(write(fd, "more", 4));
	close(fd);
	cr_assert_eq(daemons_size_of(rig, "folder/4"), 8);

	must(rename(in_mount(rig, "folder/4"), in_mount(rig, "folder/5")));
	cr_assert_eq(daemons_size_of(rig, "folder/4"), -ENOENT);
	cr_assert_eq(daemons_size_of(rig, "folder/5"), 8);

	have_listed(rig, "folder");
	must(mkdir(in_mount(rig, "folder/inner"), 0755));
	cr_assert_geq(daemons_size_of(rig, "folder/inner"), 0);
	have_listed(rig, "folder/inner");
	must(rename(in_mount(rig, "folder"), in_mount(rig, "moved")));
	file_put(in_mount(rig, "other/inner/file"), "file");
	must(rename(in_mount(rig, "other"), in_mount(rig, "folder")));
	cr_assert_eq(daemons_size_of(rig, "folder/inner/file"), 4);
	cr_assert_eq(daemons_size_of(rig, "folder/0"), -ENOENT);
}

Test(listings, a_folder_that_is_emptied_while_it_is_read_loses_no_name)
{
	auto_rig rig = rig_new();

	for (int i = 0; i < 600; i++)
		file_put(on_server(rig, "large/%0200d", i), "");
	share_files(rig, "rw");
	rig_mount(rig, LONG_TTL);
	DIR *folder = opendir(in_mount(rig, "large"));

	cr_assert(folder);
	for (const struct dirent *entry; (entry = readdir(folder));)
		if (entry->d_name[0] != '.')
			must(unlinkat(dirfd(folder), entry->d_name, 0));
	closedir(folder);
	must(rmdir(in_mount(rig, "large")));
}

Test(listings, on_sshfs_a_removed_folder_does_not_become_its_successor)
{
	auto_rig rig = rig_new();

	must(mkdir(on_server(rig, "work"), 0755));
	share_files(rig, "rw");
	rig_mount(rig, LONG_TTL);
	auto_fd removed = must(open(in_mount(rig, "work"), O_PATH));

	must_fail(faccessat(removed, "missing", F_OK, 0), ENOENT);
	must(rmdir(in_dataset(rig, "work")));
	must(mkdir(in_dataset(rig, "work"), 0755));
	cr_assert_lt(mkdirat(removed, "lost", 0755), 0);
	cr_assert_eq(size_of(on_server(rig, "work/lost")), -ENOENT);
}

Test(listings, a_lock_ends_what_they_say)
{
	auto_rig rig = rig_new();

	share_files(rig, NULL);
	rig_stop_smb_caching(rig);
	rig_mount(rig, LONG_TTL);
	read_files(rig, "text");
	rig_remount(rig, LONG_TTL);
	read_files(rig, "text");
	auto_fd lock = must(open(in_mount(rig, "folder/0"), O_RDONLY));

	file_put(on_server(rig, "folder/1"), "under the lock");
	must(flock(lock, LOCK_SH));
	cr_assert_str_eq(file_text(in_mount(rig, "folder/1")), "under the lock");
}

static int error_for_nobody(const char *path, int flags)
{
	pid_t child = fork_child();

	if (!child) {
		become_user(NOBODY);
		_exit(open(path, flags) < 0 ? errno : 0);
	}
	return await_exit(child);
}

Test(listings, on_sshfs_they_tell_another_user_nothing_that_is_closed_to_them)
{
	auto_rig rig = rig_new();

	share_files(rig, "allow_other,default_permissions");
	file_put(on_server(rig, "closed/file"), "secret");
	file_put(on_server(rig, "unlisted/file"), "text");
	must(chmod(on_server(rig, "closed"), 0700));
	must(chmod(on_server(rig, "unlisted"), 0711));
	must(chmod(on_server(rig, "folder/1"), 0600));
	must(chmod(rig->root, 0755));
	rig_mount(rig, LONG_TTL ",allow_other");
	read_files(rig, "text");
	cr_assert(is_listed(in_mount(rig, "closed"), "file"));
	cr_assert(is_listed(in_mount(rig, "unlisted"), "file"));

	cr_assert_eq(error_for_nobody(in_mount(rig, "folder/0"), O_RDONLY), 0);
	cr_assert_eq(error_for_nobody(in_mount(rig, "folder/1"), O_RDONLY), EACCES);
	cr_assert_eq(error_for_nobody(in_mount(rig, "closed/file"), O_PATH), EACCES);
	cr_assert_eq(error_for_nobody(in_mount(rig, "closed/missing"), O_PATH), EACCES);
	cr_assert_eq(error_for_nobody(in_mount(rig, "unlisted"), O_RDONLY), EACCES);
	cr_assert_eq(error_for_nobody(in_mount(rig, "unlisted/file"), O_RDONLY), 0);
}

/* Returns how many of the watched folders have been opened since the last call. */
static unsigned count_opened(int watch)
{
	struct inotify_event events[256];
	uint64_t opened = 0;

	for (ssize_t length; (length = read(watch, events, sizeof(events))) > 0;)
		for (size_t i = 0; i < (size_t)length / sizeof(*events);
		     i += 1 + events[i].len / sizeof(*events))
			opened |= UINT64_C(1) << events[i].wd;
	return (unsigned)__builtin_popcountll(opened);
}

Test(listings, on_sshfs_the_next_mount_lists_what_jobs_needed_until_that_is_forgotten)
{
	auto_rig rig = rig_new();
	auto_fd watch = must(inotify_init1(IN_CLOEXEC | IN_NONBLOCK));
	unsigned opened = 0;

	for (int i = 0; i < 2 * FOLDERS; i++)
		must(mkdir(on_server(rig, "%d", i), 0755));
	share_files(rig, NULL);
	rig_mount(rig, LONG_TTL);
	for (int i = 0; i < FOLDERS; i++)
		cr_assert_eq(size_of(in_mount(rig, "%d/plugin", i)), -ENOENT);
	rig_unmount(rig);
	for (int i = 0; i < 2 * FOLDERS; i++)
		must(inotify_add_watch(watch, on_server(rig, "%d", i), IN_OPEN));
	file_put(on_server(rig, "7/plugin"), "new");
	count_opened(watch);

	rig_mount(rig, LONG_TTL);
	cr_assert(within(20, (opened += count_opened(watch)) >= FOLDERS));
	for (int i = 0; i < FOLDERS; i++)
		cr_assert_eq(size_of(in_mount(rig, "%d/plugin", i)), i == 7 ? 3 : -ENOENT);
	cr_assert_eq(opened + count_opened(watch), FOLDERS);

	rig_command(rig, "forget");
	rig_remount(rig, LONG_TTL);
	cr_assert_eq(size_of(in_mount(rig, "missing")), -ENOENT);
	rig_unmount(rig);
	cr_assert_eq(count_opened(watch), 0);
}

/* The files are in folders of their own, so that none is a neighbour of another. */
Test(listings, on_sshfs_the_rest_of_a_changed_group_is_fetched_when_its_first_file_is_opened)
{
	for (int is_laid_out = 0; is_laid_out < 2; is_laid_out++) {
		auto_rig rig = rig_new();

		for (uint32_t i = 0; i < FOLDERS; i++)
			file_fill(on_server(rig, "%u/file%u", i, i), 5000, i);
		share_files(rig, NULL);
		rig_mount(rig, LONG_TTL);
		for (int i = 0; i < FOLDERS; i++)
			file_text(in_mount(rig, "%d/file%d", i, i));
		if (is_laid_out)
			rig_command(rig, "optimize");
		cr_assert_eq(rig_stat(rig, "generation"), is_laid_out);
		rig_unmount(rig);
		for (uint32_t i = 0; i < FOLDERS; i++)
			file_fill(on_server(rig, "%u/file%u", i, i), 6000, i + 100);
		age_files(rig, "2021-01-01");

		rig_mount(rig, LONG_TTL);
		assert_same_bytes(in_mount(rig, "0/file0"), on_server(rig, "0/file0"));
		cr_assert(within(20, rig_stat(rig, "reads.filled_bytes") >= (FOLDERS - 1) * 6000));
		for (int i = 1; i < FOLDERS; i++)
			assert_same_bytes(in_mount(rig, "%d/file%d", i, i),
					  on_server(rig, "%d/file%d", i, i));
		assert_stat(rig, "reads.dataset_bytes", <=, 6000);
	}
}
