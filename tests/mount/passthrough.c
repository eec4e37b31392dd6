/* The mount is a whole filesystem, and what it does is done in the dataset. */
#include <dirent.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>

#include "fs/base/cleanup.h"
#include "tests/support/rig.h"

TestSuite(passthrough, .timeout = 60);

static struct stat status_of(const char *path)
{
	struct stat status;

	must(lstat(path, &status));
	return status;
}

Test(passthrough, shows_the_dataset_as_it_is)
{
	auto_rig rig = rig_new();
	const char *format = "%P %y %m %n %s %i %U %T@ %l\n";

	file_fill(in_dataset(rig, "a/b/large"), (3 << 20) + 5, 1);
	file_put(in_dataset(rig, "empty"), "");
	must(link(in_dataset(rig, "a/b/large"), in_dataset(rig, "twin")));
	must(symlink("a/b/large", in_dataset(rig, "link")));
	for (int i = 0; i < 600; i++)
		file_put(in_dataset(rig, "many/%0*d", 1 + i % 200, i), "x");
	rig_mount(rig, NULL);
	must_run("diff", "-r", rig->dataset, rig->mountpoint);
	cr_assert_str_eq(must_run("find", rig->mountpoint, "-printf", format),
			 must_run("find", rig->dataset, "-printf", format));
}

Test(passthrough, writes_reach_the_dataset)
{
	auto_rig rig = rig_new();

	rig_mount(rig, NULL);
	auto_fd fd = must(open(in_mount(rig, "file"), O_RDWR | O_CREAT | O_EXCL, 0666));

	must(pwrite(fd, "hello, world", 12, 0));
	must(fsync(fd));
	cr_assert_str_eq(file_text(in_dataset(rig, "file")), "hello, world");
	cr_assert_eq(status_of(in_dataset(rig, "file")).st_mode, S_IFREG | 0644);
	must(ftruncate(fd, 5));
	cr_assert_str_eq(file_text(in_dataset(rig, "file")), "hello");
	must(fallocate(fd, 0, 0, 1 << 20));
	cr_assert_geq(status_of(in_dataset(rig, "file")).st_blocks, (1 << 20) / 512);
	file_put(in_mount(rig, "file"), "anew");
	cr_assert_eq(status_of(in_dataset(rig, "file")).st_size, 4);
	must(fchmod(fd, 0400));
	must(ftruncate(fd, 2));
	must(futimens(fd, (struct timespec[]){ { .tv_nsec = UTIME_OMIT }, { 1234, 5678 } }));
	cr_assert_eq(status_of(in_dataset(rig, "file")).st_mtim.tv_nsec, 5678);
	cr_assert_eq(status_of(in_dataset(rig, "file")).st_mode, S_IFREG | 0400);
}

Test(passthrough, appending_keeps_what_others_appended)
{
	auto_rig rig = rig_new();

	rig_mount(rig, NULL);
	auto_fd ours = must(open(in_mount(rig, "log"), O_WRONLY | O_CREAT | O_APPEND, 0644));
	auto_fd theirs = must(open(in_dataset(rig, "log"), O_WRONLY | O_APPEND));

	must(write(ours, "1", 1));
	must(write(theirs, "2", 1));
	must(write(ours, "3", 1));
	must(fcntl(ours, F_SETFL, 0));
	must(pwrite(ours, "0", 1, 0));
	cr_assert_str_eq(file_text(in_dataset(rig, "log")), "023");
}

Test(passthrough, shared_mappings_are_written_back)
{
	auto_rig rig = rig_new();

	file_put(in_dataset(rig, "file"), "before");
	rig_mount(rig, NULL);
	auto_fd fd = must(open(in_mount(rig, "file"), O_RDWR | O_APPEND));
	char *map = mmap(NULL, 6, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

	cr_assert_neq(map, MAP_FAILED);
	map[0] = 'B';
	must(msync(map, 6, MS_SYNC));
	cr_assert_str_eq(file_text(in_dataset(rig, "file")), "Before");
	map[1] = 'E';
	cr_assert_str_eq(file_text(in_mount(rig, "file")), "BEfore");
	munmap(map, 6);
}

Test(passthrough, rename_takes_its_flags)
{
	auto_rig rig = rig_new();
	const char *file = in_mount(rig, "file"), *folder = in_mount(rig, "folder");

	rig_mount(rig, NULL);
	file_put(file, "outer");
	file_put(in_mount(rig, "folder/inner"), "inner");
	auto_fd held = must(open(folder, O_PATH));

	must_fail(renameat2(AT_FDCWD, file, held, "inner", RENAME_NOREPLACE), EEXIST);
	must(renameat2(AT_FDCWD, file, AT_FDCWD, folder, RENAME_EXCHANGE));
	cr_assert_str_eq(file_text(in_dataset(rig, "folder")), "outer");
	cr_assert_str_eq(file_text(in_mount(rig, "file/inner")), "inner");
	must(renameat(AT_FDCWD, folder, held, "inner"));
	cr_assert_str_eq(file_text(in_mount(rig, "file/inner")), "outer");
}

Test(passthrough, a_removed_file_lives_while_it_is_held)
{
	auto_rig rig = rig_new();
	struct stat status;

	file_put(in_dataset(rig, "folder/open"), "still here");
	file_put(in_dataset(rig, "folder/named"), "so is this");
	rig_mount(rig, NULL);
	auto_fd opened = must(open(in_mount(rig, "folder/open"), O_RDWR));
	auto_fd named = must(open(in_mount(rig, "folder/named"), O_PATH));
	auto_fd folder = must(open(in_mount(rig, "folder"), O_PATH));

	must_run("rm", "-r", in_mount(rig, "folder"));
	file_put(in_mount(rig, "folder/open"), "a namesake");
	must(pwrite(opened, "S", 1, 0));
	must(fchmod(opened, 0600));
	must(fstat(opened, &status));
	cr_assert(status.st_nlink == 0 && status.st_mode == (S_IFREG | 0600));
	must(fstat(folder, &status));
	cr_assert_eq(status.st_nlink, 0);
	cr_assert_str_eq(file_text(rig_text(rig, "/proc/self/fd/%d", opened)), "Still here");
	cr_assert_str_eq(file_text(rig_text(rig, "/proc/self/fd/%d", named)), "so is this");
	cr_assert_str_eq(file_text(in_dataset(rig, "folder/open")), "a namesake");
}

Test(passthrough, extended_attributes)
{
	auto_rig rig = rig_new();
	const char *file = in_mount(rig, "file");
	char value[16];

	file_put(in_dataset(rig, "file"), "");
	rig_mount(rig, NULL);
	must(setxattr(file, "user.note", "a\0b", 3, XATTR_CREATE));
	must_fail(setxattr(file, "user.note", "", 0, XATTR_CREATE), EEXIST);
	cr_assert_eq(getxattr(in_dataset(rig, "file"), "user.note", NULL, 0), 3);
	cr_assert_eq(getxattr(file, "user.note", NULL, 0), 3);
	must_fail(getxattr(file, "user.note", value, 2), ERANGE);
	cr_assert_eq(getxattr(file, "user.note", value, sizeof(value)), 3);
	cr_assert_arr_eq(value, "a\0b", 3);
	cr_assert_eq(listxattr(file, NULL, 0), listxattr(in_dataset(rig, "file"), NULL, 0));
	must(removexattr(file, "user.note"));
	must_fail(getxattr(file, "user.note", NULL, 0), ENODATA);
}

Test(passthrough, holes_copies_and_space)
{
	auto_rig rig = rig_new();
	struct statvfs ours, theirs;

	file_fill(in_dataset(rig, "file"), 3 << 20, 1);
	rig_mount(rig, NULL);
	auto_fd fd = must(open(in_mount(rig, "file"), O_RDWR));
	auto_fd copy = must(open(in_mount(rig, "copy"), O_WRONLY | O_CREAT, 0644));

	must(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 1 << 20, 1 << 20));
	cr_assert_eq(lseek(fd, 0, SEEK_HOLE), 1 << 20);
	cr_assert_eq(lseek(fd, 1 << 20, SEEK_DATA), 2 << 20);
	must_fail(lseek(fd, 3 << 20, SEEK_DATA), ENXIO);
	cr_assert_eq(copy_file_range(fd, &(off_t){ 0 }, copy, NULL, 4 << 20, 0), 3 << 20);
	assert_same_bytes(in_mount(rig, "copy"), in_dataset(rig, "file"));
	must(statvfs(rig->mountpoint, &ours));
	must(statvfs(rig->dataset, &theirs));
	cr_assert(ours.f_blocks == theirs.f_blocks && ours.f_namemax == theirs.f_namemax);
}

Test(passthrough, any_name_at_any_depth)
{
	auto_rig rig = rig_new();
	char name[NAME_MAX + 2] = "";

	for (int i = 0; i < NAME_MAX; i++)
		name[i] = (char)(i + 1 == '/' ? '\\' : i + 1);
	rig_mount(rig, NULL);
	auto_fd folder = must(open(rig->mountpoint, O_PATH));

	for (int depth = 0; depth < 2 * PATH_MAX / NAME_MAX; depth++) {
		must(mkdirat(folder, name, 0755));
		int inner = must(openat(folder, name, O_PATH));

		close(folder);
		folder = inner;
	}
	file_put(rig_text(rig, "/proc/self/fd/%d/.huddlefs", folder), "deep");
	cr_assert_str_eq(file_text(rig_text(rig, "/proc/self/fd/%d/.huddlefs", folder)), "deep");
	cr_assert_str_eq(must_run("find", rig->dataset, "-type", "f", "-printf", "%s"), "4");
	name[NAME_MAX] = 'x';
	must_fail(mkdirat(folder, name, 0755), ENAMETOOLONG);
}

Test(passthrough, inner_filesystems_have_distinct_and_stable_inodes)
{
	require_root();
	auto_rig rig = rig_new();

	/* Each tmpfs numbers its inodes from the same start. */
	for (int i = 0; i < 2; i++) {
		must(mkdir(in_dataset(rig, "%d", i), 0755));
		must(mount("tmpfs", in_dataset(rig, "%d", i), "tmpfs", 0, NULL));
		file_put(in_dataset(rig, "%d/file", i), i ? "one" : "zero");
	}
	rig_mount(rig, NULL);
	ino_t first = status_of(in_mount(rig, "0/file")).st_ino;
	ino_t second = status_of(in_mount(rig, "1/file")).st_ino;

	cr_assert_neq(first, second);
	cr_assert_str_eq(file_text(in_mount(rig, "0/file")), "zero");
	cr_assert_str_eq(file_text(in_mount(rig, "1/file")), "one");
	must_fail(rename(in_mount(rig, "0/file"), in_mount(rig, "1/file")), EXDEV);
	rig_remount(rig, NULL);
	cr_assert_eq(status_of(in_mount(rig, "1/file")).st_ino, second);
	cr_assert_eq(status_of(in_mount(rig, "0/file")).st_ino, first);
}

Test(passthrough, read_only_refuses_every_change_but_takes_commands)
{
	auto_rig rig = rig_new();
	const char *file = in_mount(rig, "file"), *other = in_mount(rig, "other");

	file_put(in_dataset(rig, "file"), "kept");
	for (int i = 0; i < 2; i++) {
		rig_mount(rig, i ? "immutable" : "ro");
		must_fail(open(file, O_WRONLY), EROFS);
		must_fail(open(file, O_RDONLY | O_TRUNC), EROFS);
		must_fail(open(other, O_RDONLY | O_CREAT, 0644), EROFS);
		must_fail(access(file, W_OK), EROFS);
		must_fail(truncate(file, 0), EROFS);
		must_fail(chmod(file, 0), EROFS);
		must_fail(setxattr(file, "user.a", "", 0, 0), EROFS);
		must_fail(unlink(file), EROFS);
		must_fail(rename(file, other), EROFS);
		must_fail(link(file, other), EROFS);
		must_fail(mkdir(other, 0755), EROFS);
		cr_assert_str_eq(file_text(file), "kept");
		rig_command(rig, "flush");
		rig_unmount(rig);
	}
}

Test(passthrough, a_file_without_a_name_can_be_given_one)
{
	auto_rig rig = rig_new();
	char text[5] = "";

	rig_mount(rig, NULL);
	auto_fd fd = open(rig->mountpoint, O_TMPFILE | O_RDWR, 0640);

	if (fd < 0 && errno == EOPNOTSUPP && strverscmp(must_run("uname", "-r"), "6.1") < 0)
		cr_skip_test("FUSE has O_TMPFILE from Linux 6.1");
	must(write(fd, "text", 4));
	must(pread(fd, text, 4, 0));
	cr_assert_str_eq(text, "text");
	cr_assert_str_eq(must_run("ls", "-A", rig->dataset), "");
	must(linkat(AT_FDCWD, rig_text(rig, "/proc/self/fd/%d", fd), AT_FDCWD,
		    in_mount(rig, "kept"), AT_SYMLINK_FOLLOW));
	cr_assert_str_eq(file_text(in_dataset(rig, "kept")), "text");
	cr_assert_str_eq(must_run("stat", "-c", "%a %h", in_mount(rig, "kept")), "640 1\n");
}
