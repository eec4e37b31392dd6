/* Mounting, being refused, and ending. */
#include <fcntl.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include "fs/base/cleanup.h"
#include "tests/support/janitor.h"
#include "tests/support/rig.h"

TestSuite(lifecycle, .init = allow_long_run);

static void assert_refused(struct rig *rig, const char *dataset, const char *mountpoint,
			   const char *options, const char *cause)
{
	struct outcome outcome =
		rig_try_program(rig, WORDS(rig->program, dataset, mountpoint, "-o", options));
	g_auto(GStrv) mounts = mounts_below(rig->root, "fuse.huddlefs");
	const char *end = strchr(outcome.errors, '\n');

	cr_assert(outcome.status == 1 || outcome.status == 2, "%s: %d", cause, outcome.status);
	cr_assert(end && !end[1], "not one line: %s", outcome.errors);
	cr_assert(strstr(outcome.errors, cause), "'%s' is not in: %s", cause, outcome.errors);
	cr_assert(!mounts[0] && !rig->daemon, "something was left: %s", cause);
}

Test(lifecycle, bad_input_gets_one_line_and_no_mount)
{
	auto_rig rig = rig_new();
	const char *data = rig->dataset, *point = rig->mountpoint, *file = in_scratch(rig, "file");

	file_put(file, "");
	assert_refused(rig, in_scratch(rig, "gone\n"), point, "", "gone\\x0a: No such file");
	assert_refused(rig, file, point, "", "is not a directory");
	assert_refused(rig, data, file, "", "is not a directory");
	assert_refused(rig, data, in_scratch(rig, "gone"), "", "the mount point");
	assert_refused(rig, data, point, "redundancy=0.5", "redundancy=0.5");
	assert_refused(rig, data, point, "redundacny=2", "did you mean 'redundancy'");
	assert_refused(rig, data, point, rig_text(rig, "state=%s/below", file), "file/below");
	assert_refused(rig, data, point, rig_text(rig, "store=%s", file), file);
	file_put(in_dataset(rig, ".huddlefs"), "");
	assert_refused(rig, data, point, "", "has its own .huddlefs");
}

Test(lifecycle, folders_inside_one_another_are_refused)
{
	auto_rig rig = rig_new();
	const char *data = rig->dataset, *point = rig->mountpoint,
		   *alias = in_scratch(rig, "alias");

	must(mkdir(in_dataset(rig, "inner"), 0755));
	must(symlink(data, alias));
	assert_refused(rig, data, data, rig_text(rig, "state=%s/inner", data),
		       "inside the dataset");
	assert_refused(rig, data, in_dataset(rig, "inner"), "", "inside the dataset");
	assert_refused(rig, in_dataset(rig, "inner"), data, "", "inside the mount point");
	for (int i = 0; i < 2; i++) {
		const char *name = i ? "state" : "store";

		assert_refused(rig, data, point, rig_text(rig, "%s=%s/a/b", name, alias),
			       "inside the dataset");
		assert_refused(rig, data, point,
			       rig_text(rig, "%s=%s/x/../mount/a", name, rig->root),
			       "inside the mount point");
	}
	assert_refused(rig, data, point, rig_text(rig, "store=%s:%s/", rig->state, rig->state),
		       "same folder as the store");
	assert_refused(rig, data, point, rig_text(rig, "store=%s/a:%s", rig->state, rig->state),
		       "inside the store");
	cr_assert_str_eq(must_run("ls", "-A", data), "inner\n");
}

Test(lifecycle, an_ordinary_user_mounts_and_is_told_what_they_may_not)
{
	auto_rig rig = rig_new();
	const uid_t user = NOBODY;
	const char *locked = in_scratch(rig, "locked");

	rig_use_user(rig, user);
	must(mkdir(locked, 0755));
	assert_refused(rig, rig->dataset, rig->mountpoint, rig_text(rig, "state=%s/state", locked),
		       "Permission denied");
	assert_refused(rig, rig->dataset, locked, "", "write access");
	rig_mount(rig, NULL);
	output_of(run_as(user, "sh", "-ec",
			 "cd $0; echo text >file; cat file; echo optimize >.huddlefs/control",
			 rig->mountpoint));
	cr_assert_str_eq(file_text(in_dataset(rig, "file")), "text\n");
	output_of(run_as(user, "fusermount3", "-u", rig->mountpoint));
	cr_assert_eq(rig_kill(rig, 0), 0);
	rig_mount(rig, NULL);
	cr_assert_eq(rig_kill(rig, SIGTERM), 0);
}

Test(lifecycle, relative_paths_and_the_default_state)
{
	auto_rig rig = rig_new();

	file_put(in_dataset(rig, "file"), "text");
	must(chdir(rig->root));
	output_of(rig_try_program(rig, WORDS(rig->program, "dataset/", "./mount", "-ostore=disk")));
	cr_assert_str_eq(file_text("mount/file"), "text");
	cr_assert_str_eq(must_run("sh", "-c", "stat -c %a disk cache/huddlefs/dataset-*"),
			 "700\n700\n");
}

Test(lifecycle, mount_8_passes_generic_options_and_the_table_names_the_dataset)
{
	require_root();
	auto_rig rig = rig_new();
	struct statvfs flags;

	rig->dataset = in_scratch(rig, "scenes, old \\ new");
	file_put(in_dataset(rig, "file"), "text");
	/* mount(8) empties PATH for its helper, so this takes the helper's place. */
	rig_setenv(rig, "PATH", BUILD_DIR ":/usr/bin:/bin");
	output_of(rig_try_program(
		rig,
		WORDS("/sbin/mount.fuse3", rig->dataset, rig->mountpoint, "-t", "fuse.huddlefs",
		      "-o", "rw,noexec,nodiratime,relatime,nofail,_netdev,x-systemd.automount")));
	cr_assert_str_eq(file_text(in_mount(rig, "file")), "text");
	must(statvfs(rig->mountpoint, &flags));
	cr_assert(flags.f_flag & ST_NOEXEC);
	const char *line = rig_text(rig, "%s\n", rig->dataset);

	cr_assert_str_eq(must_run("findmnt", "-no", "SOURCE", rig->mountpoint), line);
	cr_assert(g_str_has_suffix(must_run("df", "--output=source", rig->mountpoint), line));
}

static pid_t start_reader(const char *path)
{
	pid_t reader = fork_child();
	static char buffer[1 << 16];

	if (reader)
		return reader;
	for (int fd; (fd = open(path, O_RDONLY)) >= 0; close(fd)) {
		posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
		while (read(fd, buffer, sizeof(buffer)) > 0)
			continue;
	}
	_exit(0);
}

Test(lifecycle, sigterm_with_busy_users_leaves_no_mount_and_loses_nothing)
{
	auto_rig rig = rig_new();
	const char *file = in_mount(rig, "file");
	pid_t users[5];

	file_fill(in_dataset(rig, "file"), 4 << 20, 1);
	file_put(in_dataset(rig, "mapped"), "old");
	rig_mount(rig, NULL);
	auto_fd locked = must(open(file, O_RDONLY));
	auto_fd mapped = must(open(in_mount(rig, "mapped"), O_RDWR));

	must(flock(locked, LOCK_EX));
	for (size_t i = 1; i < G_N_ELEMENTS(users); i++)
		users[i] = start_reader(file);
	users[0] = fork_child();
	if (!users[0])
		_exit(!flock(open(file, O_RDONLY), LOCK_EX));
	cr_assert(within(20, rig_stat(rig, "reads.dataset_bytes") > 16 << 20));
	char *map = mmap(NULL, 3, PROT_READ | PROT_WRITE, MAP_SHARED, mapped, 0);

	map[0] = 'O';
	cr_assert_eq(rig_kill(rig, SIGTERM), 0);
	for (size_t i = 0; i < G_N_ELEMENTS(users); i++)
		cr_assert_eq(await_exit(users[i]), 0);
	cr_assert_str_eq(file_text(in_dataset(rig, "mapped")), "Old");
	munmap(map, 3);
}

Test(lifecycle, a_dead_mount_is_named_as_the_cause)
{
	auto_rig rig = rig_new();

	rig_mount(rig, NULL);
	must(kill(rig->daemon, SIGKILL));
	cr_assert(within(10, access(rig->mountpoint, F_OK) && errno == ENOTCONN));
	cr_assert(strstr(rig_try_mount(rig, NULL).errors, "is a dead mount"));
	rig_kill(rig, 0);
	rig_mount(rig, NULL);
}

/* Set HUDDLEFS_TEST_FILES=100000 for the full size. */
Test(lifecycle, many_more_files_than_descriptors)
{
	auto_rig rig = rig_new();
	int count = (int)number_from_environment("HUDDLEFS_TEST_FILES", 2000);

	for (int i = 0; i < count; i++)
		file_put(in_dataset(rig, "%d/%d", i % 400, i), rig_text(rig, "file %d", i));
	rig->launch.descriptor_limit = 256;
	rig_mount(rig, "device=hdd");
	must_run("diff", "-r", rig->dataset, rig->mountpoint);
	rig_command(rig, "optimize");
	must_run("sh", "-c", "rm -r $0/*", rig->mountpoint);
	cr_assert_str_eq(must_run("ls", "-A", rig->dataset), "");
}
