/* With allow_other, a second user can do just what they could in the dataset. */
#include <fcntl.h>
#include <linux/capability.h>
#include <sys/stat.h>
#include <sys/xattr.h>

#include "fs/base/cleanup.h"
#include "tests/support/rig.h"

TestSuite(access, .timeout = 60);

#define GUEST 4103
#define TEAM 4104

static void build_tree(const char *folder)
{
	must_run("sh", "-ec",
		 "mkdir -p $0; cd $0; mkdir open closed team sticky inherit\n"
		 "for name in public private granted denied grouped setuid setuid2 closed/file"
		 "  sticky/file; do echo text >$name; done\n"
		 "cp /bin/true program; chmod 711 program\n"
		 "chmod 600 private granted; chmod 700 closed; chmod 777 open inherit\n"
		 "chmod 1777 sticky; chmod 4777 setuid setuid2\n"
		 "chgrp $2 team grouped; chmod 2770 team; chmod 640 grouped\n"
		 "setfacl -m u:$1:rw granted; setfacl -m u:$1:- denied\n"
		 "setfacl -d -m g:$2:rwx inherit",
		 folder, G_STRINGIFY(GUEST), G_STRINGIFY(TEAM));
}

/* What the guest, who is also in the team, gets from each of these. */
static const char *try_everything(struct rig *rig, const char *folder)
{
	const char *script = "cd $0; umask 027; for step; do sh -c \"$step\" 2>&1;"
			     " echo \"$step: $?\"; done";

	return must_run(
		"setpriv", "--reuid", G_STRINGIFY(GUEST), "--regid", G_STRINGIFY(GUEST), "--groups",
		G_STRINGIFY(TEAM), "sh", "-c", script, folder,
		"cat public private granted denied grouped closed/file program", "ls closed",
		"./program", "echo >>public", "echo >>granted", "echo >grouped", "echo >new",
		"echo >open/file", "mkdir open/folder", "ln -s file open/link", "mkfifo open/fifo",
		"ln open/file open/twin", "ln private open/stolen", "echo >team/file",
		"mkdir team/folder", "echo >inherit/file", "mkdir inherit/folder",
		"rm -f sticky/file", "mv public open", "mv open/twin sticky", "chmod 666 public",
		"chown 0 open/file", rig_text(rig, "chgrp %d open/file", TEAM), "touch public",
		"touch granted", "setfacl -m u:1:r open/file", "setfacl -m u:1:r public",
		"echo >>setuid", ": >setuid2", "test -r private", "test -w granted");
}

static const char *describe(const char *folder)
{
	const char *script = "cd $0; find . -printf '%p %y %m %U %G %n\\n' | sort;"
			     "find . ! -type l | sort | xargs getfacl -n";

	return must_run("sh", "-c", script, folder);
}

Test(access, a_second_user_has_the_datasets_rights_and_owns_what_they_make)
{
	require_root();
	auto_rig rig = rig_new();
	const char *plain = in_scratch(rig, "plain");

	build_tree(plain);
	build_tree(rig->dataset);
	rig_mount(rig, "allow_other");
	must_run("diff", "-r", plain, rig->mountpoint); /* what root has cached must not help */
	const char *found = try_everything(rig, rig->mountpoint),
		   *expected = try_everything(rig, plain);

	cr_assert(strstr(expected, "echo >team/file: 0") && strstr(expected, "echo >new: 2"));
	cr_assert_str_eq(found, expected, "on the mount:\n%s\nexpected:\n%s", found, expected);
	found = describe(rig->dataset);
	expected = describe(plain);
	cr_assert_str_eq(found, expected, "in the dataset:\n%s\nexpected:\n%s", found, expected);
}

/* What is left of the set-ID bits and capabilities, after each way to change a file. */
static const char *privileges_after_changes(uid_t user, const char *folder, const char *through)
{
	static const uint32_t capabilities[5] = { VFS_CAP_REVISION_2, 1 << CAP_NET_RAW };
	static const char *const changes[] = { "echo >>$0", ": >$0", "truncate -s 1 $0",
					       "fallocate -l 8K $0", "cp /etc/passwd $0" };
	g_autoptr(GString) left = g_string_new("");
	struct stat status;

	for (size_t i = 0; i < 2 * G_N_ELEMENTS(changes); i++) {
		g_autofree char *file = g_strdup_printf("%s/%zu", folder, i);
		g_autofree char *seen = g_strdup_printf("%s/%zu", through, i);

		file_put(file, "text");
		must(chown(file, user, user));
		must(i % 2 ? chmod(file, 06755)
			   : setxattr(file, "security.capability", capabilities,
				      sizeof(capabilities), 0));
		output_of(run_as(user, "sh", "-c", changes[i / 2], seen));
		must(stat(file, &status));
		g_string_append_printf(left, "%s: %o %zd\n", changes[i / 2], status.st_mode,
				       getxattr(file, "security.capability", NULL, 0));
	}
	return g_intern_string(left->str);
}

Test(access, a_change_takes_a_files_privileges_as_it_would_in_the_dataset)
{
	require_root();
	for (int mounter = 0; mounter < 3; mounter++) {
		auto_rig rig = rig_new();
		const char *plain = in_scratch(rig, "plain");
		uid_t writer = mounter ? NOBODY : 0;

		if (mounter == 2)
			rig_use_user(rig, NOBODY);
		rig_mount(rig, mounter == 1 ? "allow_other" : NULL);
		const char *expected = privileges_after_changes(writer, plain, plain);
		const char *found = privileges_after_changes(writer, rig->dataset, rig->mountpoint);

		cr_assert(strstr(expected, writer ? "100755" : "106755"));
		cr_assert_str_eq(found, expected, "mount %d:\n%s\nexpected:\n%s", mounter, found,
				 expected);
	}
}

Test(access, a_right_that_is_withdrawn_behind_the_back_is_gone_at_the_next_open)
{
	require_root();
	auto_rig rig = rig_new();

	file_put(in_dataset(rig, "file"), "text");
	rig_mount(rig, "allow_other");
	output_of(run_as(GUEST, "cat", in_mount(rig, "file")));
	must(chmod(in_dataset(rig, "file"), 0600));
	cr_assert_neq(run_as(GUEST, "cat", in_mount(rig, "file")).status, 0);
}

Test(access, a_second_user_gives_no_commands_and_learns_no_names)
{
	require_root();
	auto_rig rig = rig_new();
	const char *control = in_mount(rig, ".huddlefs/control");

	file_fill(in_dataset(rig, "closed/secret-name"), 1 << 16, 1);
	must(chmod(in_dataset(rig, "closed"), 0700));
	rig_mount(rig, "allow_other");
	file_text(in_mount(rig, "closed/secret-name"));
	rig_command(rig, "optimize");
	rig_try_command(rig, "secret-name");
	cr_assert_neq(run_as(GUEST, "sh", "-c", "echo pause >$0", control).status, 0);
	cr_assert_eq(rig_stat(rig, "paused"), false);
	const char *seen = run_as(GUEST, "sh", "-c", "cat $0/.huddlefs/*", rig->mountpoint).output;

	cr_assert(strstr(seen, "generation"));
	cr_assert(!strstr(seen, "secret-name") && !strstr(seen, rig->root), "%s", seen);
	cr_assert_neq(run_as(GUEST, "ls", rig->state).status, 0);
}

Test(access, without_allow_other_nobody_else_gets_in)
{
	require_root();
	auto_rig rig = rig_new();

	file_put(in_dataset(rig, "file"), "text");
	for (int i = 0; i < 2; i++) {
		rig_mount(rig, i ? "allow_root" : NULL);
		cr_assert_str_eq(file_text(in_mount(rig, "file")), "text");
		cr_assert_neq(run_as(GUEST, "cat", in_mount(rig, "file")).status, 0);
		rig_unmount(rig);
	}
}

Test(access, a_symbolic_link_swapped_in_leads_nowhere)
{
	auto_rig rig = rig_new();
	const char *outside = in_scratch(rig, "outside");

	file_put(in_scratch(rig, "outside/file"), "outside");
	file_put(in_dataset(rig, "folder/file"), "inside");
	rig_mount(rig, NULL);
	auto_fd folder = must(open(in_mount(rig, "folder"), O_PATH));
	auto_fd file = must(openat(folder, "file", O_PATH));
	const char *by_node = rig_text(rig, "/proc/self/fd/%d", file);

	must(rename(in_dataset(rig, "folder"), in_scratch(rig, "aside")));
	must(symlink(outside, in_dataset(rig, "folder")));
	must_fail(openat(folder, "file", O_RDWR | O_TRUNC), ESTALE);
	must_fail(openat(folder, "new", O_WRONLY | O_CREAT, 0644), ESTALE);
	must_fail(unlinkat(folder, "file", 0), ESTALE);
	must_fail(chmod(by_node, 0), ESTALE);
	must_fail(truncate(by_node, 0), ESTALE);
	cr_assert_str_eq(must_run("find", outside, "-type", "f", "-printf", "%f %m %s"),
			 "file 644 7");
}
