/* The generic options of mount(8), and the restrictions of the dataset's own mount. */
#include <fcntl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include "fs/base/cleanup.h"
#include "tests/maintain/faults.h"
#include "tests/maintain/scene.h"
#include "tests/support/sources.h"

TestSuite(flags, .timeout = 60);

#define STRICT (MS_NOSUID | MS_NODEV | MS_NOEXEC) /* statvfs(3) has the same bits */

static unsigned long flags_of(struct rig *rig)
{
	struct statvfs status;

	must(statvfs(rig->mountpoint, &status));
	return status.f_flag;
}

/* mount(8) would not find the program of the build, so this does what it does. */
static struct outcome try_remount(struct rig *rig, const char *options)
{
	return run_program(
		rig->program, rig->dataset, rig->mountpoint, "-o",
		rig_text(rig, "rw,remount,relatime,user_id=0,group_id=0,%s,dev,suid", options));
}

Test(flags, the_datasets_restrictions_hold_whatever_is_asked)
{
	auto_rig rig = rig_new();

	mount_tmpfs(rig->dataset, STRICT);
	rig_mount(rig, "dev,suid,exec");
	cr_assert_eq(flags_of(rig) & STRICT, STRICT);
	output_of(try_remount(rig, "exec"));
	cr_assert_eq(flags_of(rig) & STRICT, STRICT);
}

Test(flags, so_do_those_of_a_late_dataset_and_of_inner_mounts)
{
	auto_rig rig = rig_new();

	mount_tmpfs(rig->dataset, 0);
	rig_mount(rig, "dev,suid");
	cr_assert_eq(flags_of(rig) & STRICT, 0);
	mount_tmpfs(in_dataset(rig, "inner"), MS_NOSUID | MS_NOEXEC);
	cr_assert(within(5, (flags_of(rig) & STRICT) == MS_NOSUID));
	must_run("cp", "/bin/true", in_dataset(rig, "inner"));
	must_run("cp", "/bin/true", rig->dataset);
	must_run("env", in_mount(rig, "true"));
	cr_assert_eq(run_program("env", in_mount(rig, "inner/true")).status, 126);
	mount_tmpfs(rig->dataset, STRICT);
	cr_assert(within(5, (flags_of(rig) & STRICT) == STRICT));
}

static bool reading_sets_atime(struct rig *rig, const char *name, const char *program)
{
	const struct timespec times[] = { { 1000000000, 0 }, { 1500000000, 0 } };
	struct stat status;

	must(utimensat(AT_FDCWD, in_dataset(rig, "%s", name), times, 0));
	must_run(program, in_mount(rig, "%s", name));
	must(stat(in_dataset(rig, "%s", name), &status));
	return status.st_atime != times[0].tv_sec;
}

Test(flags, noatime_and_nodiratime_leave_access_times_also_after_a_remount)
{
	auto_rig rig = rig_new();

	mount_tmpfs(rig->dataset, MS_STRICTATIME);
	file_put(in_dataset(rig, "folder/file"), "text");
	rig_mount(rig, "nodiratime");
	cr_assert(reading_sets_atime(rig, "folder/file", "cat"));
	cr_assert_not(reading_sets_atime(rig, "folder", "ls"));
	rig_remount(rig, "noatime");
	cr_assert_not(reading_sets_atime(rig, "folder/file", "cat"));
	cr_assert_not(reading_sets_atime(rig, "folder", "ls"));
	output_of(try_remount(rig, "atime"));
	cr_assert(within(5, reading_sets_atime(rig, "folder", "ls")));
}

Test(flags, a_remount_changes_flags_and_settings)
{
	require_root();
	auto_rig rig = rig_new();

	rig_mount(rig, NULL);
	output_of(try_remount(rig, "noexec,sync,ro,cache=1M"));
	cr_assert_eq(flags_of(rig) & (ST_NOEXEC | ST_SYNCHRONOUS), ST_NOEXEC | ST_SYNCHRONOUS);
	must_fail(mkdir(in_mount(rig, "folder"), 0755), EROFS);
	assert_stat(rig, "settings.cache", ==, MIB);
	output_of(try_remount(rig, "rw"));
	cr_assert_eq(flags_of(rig) & (ST_NOEXEC | ST_SYNCHRONOUS), 0);
	must(mkdir(in_mount(rig, "folder"), 0755));

	rig_remount(rig, "ro");
	assert_contains(try_remount(rig, "noexec").errors, "stays so");
	must_fail(rmdir(in_mount(rig, "folder")), EROFS);
	output_of(try_remount(rig, "ro"));
	rig_command(rig, "flush");
	rig_unmount(rig);
	assert_contains(try_remount(rig, "ro").errors, "is not mounted there");
}

Test(flags, nosymfollow_holds)
{
	require_root();
	auto_rig rig = rig_new();

	file_put(in_dataset(rig, "file"), "text");
	must(symlink("file", in_dataset(rig, "link")));
	rig_mount(rig, "nosymfollow,mand");
	must_fail(open(in_mount(rig, "link"), O_RDONLY), ELOOP);
}

Test(flags, dirsync_syncs_the_datasets_folder)
{
	auto_rig rig = rig_new();
	struct fault_plan *plan = faults_attach(rig);

	rig_mount(rig, "dirsync");
	fault_writes(plan, rig->dataset, FAULT_FAIL, 1, EIO);
	must_fail(mkdir(in_mount(rig, "folder"), 0755), EIO);
}
