/* A name reaches only what it named, though ext4 gives a freed inode number to the next new
 * file. */
#include <fcntl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "fs/base/cleanup.h"
#include "tests/support/sources.h"

TestSuite(identity, .timeout = 60);

enum { ROUNDS = 20 };

static void replace(struct rig *rig, const char *name, const char *text)
{
	file_put(in_dataset(rig, "new"), text);
	must(rename(in_dataset(rig, "new"), in_dataset(rig, "%s", name)));
}

static void replace_files(struct rig *rig)
{
	for (int i = 0; i < ROUNDS; i++) {
		const char *a = rig_text(rig, "a%d", i), *b = rig_text(rig, "b%d", i);

		file_put(in_dataset(rig, "%s", a), "A1");
		file_put(in_dataset(rig, "%s", b), "B1");
		must(access(in_mount(rig, "%s", a), F_OK));
		replace(rig, a, "A2");
		replace(rig, b, "B2");
		cr_assert_str_eq(file_text(in_mount(rig, "%s", b)), "B2");
		cr_assert_str_eq(file_text(in_mount(rig, "%s", a)), "A2");
		file_put(in_mount(rig, "%s", a), "A3");
		cr_assert_str_eq(file_text(in_dataset(rig, "%s", a)), "A3");
		cr_assert_str_eq(file_text(in_dataset(rig, "%s", b)), "B2");
	}
}

static void replace_links_and_pipes(struct rig *rig)
{
	for (int i = 0; i < 2 * ROUNDS; i++) {
		const char *old = in_dataset(rig, "old%d", i), *new = in_dataset(rig, "new%d", i);
		bool is_link = i % 2 || share_is_smb();
		struct stat status;

		must(is_link ? symlink("old", old) : mkfifo(old, 0644));
		must(lstat(in_mount(rig, "old%d", i), &status));
		must(unlink(old));
		must(is_link ? symlink("new", new) : mkfifo(new, 0644));
		must(lstat(in_mount(rig, "new%d", i), &status));
		must_fail(lchown(in_mount(rig, "old%d", i), getuid(), getgid()), ENOENT);
	}
}

static void remove_folders(struct rig *rig, bool reuses_name)
{
	for (int i = 0; i < ROUNDS; i++) {
		const char *old = rig_text(rig, "old%d-%d", i, reuses_name);
		const char *new = reuses_name ? old : rig_text(rig, "thesis%d", i);

		file_put(in_dataset(rig, "%s/chapter", old), "old");
		auto_fd removed = must(open(in_mount(rig, "%s", old), O_PATH));

		must(faccessat(removed, "chapter", F_OK, 0));
		must(unlink(in_dataset(rig, "%s/chapter", old)));
		must(rmdir(in_dataset(rig, "%s", old)));
		file_put(in_dataset(rig, "%s/chapter", new), "text");
		cr_assert_lt(openat(removed, "chapter", O_WRONLY | O_TRUNC), 0);
		cr_assert_str_eq(file_text(in_mount(rig, "%s/chapter", new)), "text");
		cr_assert_lt(unlinkat(removed, "chapter", 0), 0);
		must(access(in_dataset(rig, "%s/chapter", new), F_OK));
	}
}

static void change_every_type(struct rig *rig)
{
	rig_mount(rig, NULL);
	replace_files(rig);
	replace_links_and_pipes(rig);
	remove_folders(rig, false);
	remove_folders(rig, true);
}

Test(identity, a_reused_inode_number_is_another_file)
{
	auto_rig rig = rig_new();

	change_every_type(rig);
}

Test(identity, the_same_on_a_filesystem_without_generations)
{
	auto_rig rig = rig_new();

	mount_bindfs(rig, in_scratch(rig, "below"), rig->dataset, NULL);
	change_every_type(rig);
}

Test(identity, the_same_on_sshfs)
{
	auto_rig rig = rig_new();

	mount_sshfs(rig, in_scratch(rig, "server"), rig->dataset, NULL);
	rig_mount(rig, NULL);
	replace_files(rig);
	remove_folders(rig, true);
}

/* A remount has the kernel forget what it can. With so few descriptors, the other folders take the
 * working directory's anchor, and sshfs then makes up a new number for it. */
Test(identity, a_working_directory_survives_a_new_inode_number)
{
	auto_rig rig = rig_new();
	struct stat before, after;

	mount_sshfs(rig, in_scratch(rig, "server"), rig->dataset, NULL);
	file_put(in_scratch(rig, "server/folder/file"), "text");
	rig->launch.descriptor_limit = 128;
	rig_mount(rig, NULL);
	auto_fd folder = must(open(in_mount(rig, "folder"), O_PATH));

	for (int round = 0; round < 2; round++) {
		must(stat(in_dataset(rig, "folder"), &before));
		for (int i = 0; i < 32; i++)
			must(mkdir(in_mount(rig, "other%d-%d", round, i), 0755));
		cr_assert(within(20, !mount(NULL, rig->dataset, NULL, MS_REMOUNT, NULL) &&
					     !stat(in_dataset(rig, "folder"), &after) &&
					     after.st_ino != before.st_ino));
		if (round) /* this time a lookup of the name is the first to notice */
			must_fail(mkdir(in_mount(rig, "folder"), 0755), EEXIST);
		cr_assert_str_eq(file_text(rig_text(rig, "/proc/self/fd/%d/file", folder)), "text");
	}
}

Test(identity, the_same_where_file_handles_are_forbidden)
{
	auto_rig rig = rig_new();

	forbid_system_call(SYS_name_to_handle_at, EPERM);
	change_every_type(rig);
}

Test(identity, a_folder_that_was_seen_to_be_gone_stays_gone_on_any_filesystem)
{
	auto_rig rig = rig_new();

	mount_bindfs(rig, in_scratch(rig, "below"), rig->dataset, NULL);
	must(mkdir(in_dataset(rig, "folder"), 0755));
	rig_mount(rig, NULL);
	auto_fd removed = must(open(in_mount(rig, "folder"), O_PATH));

	must(rmdir(in_dataset(rig, "folder")));
	cr_assert(within(2, access(in_mount(rig, "folder"), F_OK) < 0));
	file_put(in_dataset(rig, "folder/chapter"), "text");
	cr_assert_lt(unlinkat(removed, "chapter", 0), 0);
}

Test(identity, a_write_by_the_old_name_spares_a_file_that_was_moved_aside)
{
	auto_rig rig = rig_new();

	file_put(in_dataset(rig, "log"), "old");
	rig_mount(rig, NULL);
	must(access(in_mount(rig, "log"), F_OK));
	must(rename(in_dataset(rig, "log"), in_dataset(rig, "backup")));
	cr_assert_str_eq(file_text(in_mount(rig, "backup")), "old");
	file_put(in_mount(rig, "log"), "new");
	cr_assert_str_eq(file_text(in_dataset(rig, "backup")), "old");
	cr_assert_str_eq(file_text(in_dataset(rig, "log")), "new");
}

Test(identity, a_link_or_a_mode_is_not_reached_by_a_name_that_it_has_left)
{
	auto_rig rig = rig_new();
	struct stat status;
	char target[8];

	must(symlink("target", in_dataset(rig, "link")));
	file_put(in_dataset(rig, "file"), "text");
	rig_mount(rig, NULL);
	for (const char *const *name = WORDS("link", "file"); *name; name++) {
		must(lstat(in_mount(rig, "%s", *name), &status));
		must(rename(in_dataset(rig, "%s", *name), in_dataset(rig, "%s.old", *name)));
		must(lstat(in_mount(rig, "%s.old", *name), &status));
	}
	must_fail(readlink(in_mount(rig, "link"), target, sizeof(target)), ENOENT);
	must_fail(chmod(in_mount(rig, "file"), 0), ENOENT);
}
