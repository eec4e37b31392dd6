/* Mounting over the dataset itself, for everyone or for one command. */
#include <fcntl.h>
#include <signal.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "fs/base/cleanup.h"
#include "tests/maintain/scene.h"
#include "tests/support/janitor.h"
#include "tests/support/jobs.h"
#include "tests/support/sources.h"

TestSuite(in_place, .timeout = 60);

#define run_in_place(rig, script)                                                               \
	launch(&(rig)->launch, WORDS(huddlectl_of(rig), "run", (rig)->dataset, "-o",            \
				     rig_text(rig, "state=%s", (rig)->state), "--", "sh", "-c", \
				     script, "sh", (rig)->dataset))

Test(in_place, absolute_paths_go_through_the_mount_and_reach_the_dataset)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);
	const char *real = rig->dataset, *twin = in_scratch(rig, "twin");

	must_run("cp", "-a", real, twin);
	rig->mountpoint = real;
	rig_mount(rig, "device=hdd");
	assert_contains(
		run_program(rig->program, real, real, "-o", rig_text(rig, "state=%s2", rig->state))
			.errors,
		"is a huddlefs mount already");
	rig->dataset = twin;
	scene_walk(&scene);
	rig_command(rig, "optimize");
	assert_store_serves(&scene);
	file_put(in_mount(rig, "saved"), "work");
	rig_unmount(rig);
	cr_assert_str_eq(file_text(rig_text(rig, "%s/saved", real)), "work");
	must_fail(access(rig_text(rig, "%s/.huddlefs", real), F_OK), ENOENT);
}

Test(in_place, run_mounts_for_one_command_and_ends_as_it_does)
{
	auto_job_rig rig = job_rig_new();

	file_put(in_dataset(rig, "a"), "hello\n");
	must(chdir(rig->dataset));
	struct outcome outcome =
		run_in_place(rig, rig_text(rig,
					   "cat \"$1/a\"; ls .huddlefs/control; grep -c \"$1\" "
					   "/proc/%d/mounts; exit 7",
					   getpid()));

	cr_assert_eq(outcome.status, 7, "%s", outcome.errors);
	cr_assert_str_eq(outcome.output, "hello\n.huddlefs/control\n0\n");
	assert_contains(outcome.errors, "waited");
	cr_assert_eq(run_in_place(rig, "kill -TERM $$").status, 128 + SIGTERM);
	cr_assert_eq(
		run_in_place(rig, ("trap 'exit 3' TERM; kill -TERM $PPID; for i in 1 2 3 4 5 6 "
				   "7 8 9; do sleep 1; done"))
			.status,
		3);
	cr_assert_eq(run_in_place(rig, "kill -KILL $PPID").status, 128 + SIGKILL);
	await_daemon(rig);
	output_of(run_in_place(rig, "true"));
}

Test(in_place, run_tells_its_own_failures_from_the_commands)
{
	auto_job_rig rig = job_rig_new();
	const char *state = rig_text(rig, "state=%s", rig->state);

	cr_assert_eq(
		run_program((HUDDLECTL), "run", rig->dataset, "-o", state, "--", "no-such-program")
			.status,
		127);
	cr_assert_eq(
		run_program((HUDDLECTL), "run", rig->dataset, "-o", state, "--", rig->root).status,
		126);
	cr_assert_eq(run_program((HUDDLECTL), "run", in_scratch(rig, "none"), "--", "true").status,
		     125);
	cr_assert_eq(run_program((HUDDLECTL), "run", rig->dataset, "-o", "kepe=never", "--", "true")
			     .status,
		     2);
	assert_contains(run_program((HUDDLECTL), "run", rig->dataset, "true").errors,
			"missing '-- COMMAND'");
	forbid_system_call(SYS_unshare, EPERM);
	struct outcome refused = run_in_place(rig, "echo ran");

	cr_assert(refused.status == 125 && !*refused.output);
	assert_contains(refused.errors, "user namespaces");
	assert_contains(refused.errors,
			rig_text(rig, "huddlefs '%s' '%s'", rig->dataset, rig->dataset));
	refused = run_script(
		rig, "ctl run --optional -- sh -c 'test ! -e $dataset/.huddlefs && exit 7'");
	cr_assert_eq(refused.status, 7, "%s", refused.errors);
	assert_contains(refused.errors, "runs without huddlefs");
}

Test(in_place, run_needs_no_root_and_leaves_the_user_their_rights)
{
	auto_job_rig rig = job_rig_new();

	rig_use_user(rig, NOBODY);
	rig->launch.user = 4321;
	must_run("chown", "4321", rig->root, rig->dataset);
	file_put(in_dataset(rig, "shared"), "");
	file_put(in_dataset(rig, "private"), "secret");
	must(chmod(in_dataset(rig, "shared"), 0666));
	must(chmod(in_dataset(rig, "private"), 0600));
	struct outcome outcome =
		run_in_place(rig, ("cd \"$1\"; echo a >>shared && echo b >new && ! cat private && "
				   "test -d .huddlefs && id -u && grep CapEff /proc/self/status"));

	/* Some systems do not allow it. */
	if (run_as(4321, "unshare", "-Urm", "true").status) {
		assert_contains(outcome.errors, "user namespaces");
		return;
	}
	cr_assert_str_eq(output_of(outcome), "4321\nCapEff:\t0000000000000000\n");
	cr_assert_str_eq(file_text(in_dataset(rig, "shared")), "a\n");
}

Test(in_place, run_changes_no_files_group)
{
	enum { USER = 4321, TEAM = 6000 };
	auto_job_rig rig = job_rig_new();
	const char *const *names =
		WORDS("shared/sed", "plain/sed", "plain/backed-up", "plain/chown");
	struct stat status;

	rig_use_user(rig, NOBODY);
	for (const char *const *name = names; *name; name++)
		file_put(in_dataset(rig, "%s", *name), "a\n");
	must_run("chown", "-R", "4321:6000", rig->root);
	must(chmod(in_dataset(rig, "shared"), 02775));
	struct outcome outcome = run_program(
		"setpriv", "--reuid=4321", "--regid=4321", "--groups=6000", huddlectl_of(rig),
		"run", rig->dataset, "-o", rig_text(rig, "state=%s", rig->state), "--", "sh", "-ec",
		("cd \"$0\"; sed -i s/a/b/ shared/sed plain/sed; cd plain; mv backed-up old; echo "
		 "b >backed-up;"
		 "echo b >chown; chown --reference=chown chown; echo >new"),
		rig->dataset);

	if (run_as(USER, "unshare", "-Urm", "true").status) {
		assert_contains(outcome.errors, "user namespaces");
		return;
	}
	output_of(outcome);
	for (const char *const *name = names; *name; name++) {
		cr_assert_str_eq(file_text(in_dataset(rig, "%s", *name)), "b\n");
		must(stat(in_dataset(rig, "%s", *name), &status));
		cr_assert_eq(status.st_gid, TEAM, "%s", *name);
	}
	must(stat(in_dataset(rig, "plain/new"), &status));
	cr_assert_eq(status.st_gid, USER);
}

/* The job's processes are those that have its variable, as a scheduler's cgroup would have them. */
Test(in_place, a_job_can_save_after_a_signal_to_all_its_processes)
{
	auto_job_rig rig = job_rig_new();

	rig_setenv(rig, "TEST_JOB", rig->root);
	output_of(run_in_place(
		rig, ("exec 3>\"$1/saved\"; trap '' TERM INT HUP QUIT; for signal in TERM INT HUP "
		      "QUIT; do "
		      "for file in $(grep -lsz \"^TEST_JOB=$TEST_JOB$\" /proc/[0-9]*/environ); do "
		      "kill -$signal $(echo $file | cut -d/ -f3) 2>/dev/null; done; done; "
		      "sleep 0.5; echo work >&3 && test -d \"$1/.huddlefs\"")));
	cr_assert_str_eq(file_text(in_dataset(rig, "saved")), "work\n");
}

Test(in_place, a_killed_daemon_gives_the_folder_back)
{
	for (int is_root = 0; is_root < 2; is_root++) {
		auto_rig rig = rig_new();

		file_put(in_dataset(rig, "file"), "text");
		if (!is_root)
			rig_use_user(rig, NOBODY);
		rig->mountpoint = rig->dataset;
		rig_mount(rig, NULL);
		must(kill(rig->daemon, SIGKILL));
		cr_assert(within(10, !rig_is_mounted(rig)));
		cr_assert_str_eq(file_text(in_dataset(rig, "file")), "text");
		rig_kill(rig, 0);
	}
}

static unsigned count_mounts(const char *point)
{
	g_auto(GStrv) mounts = mounts_below(point, NULL);

	return g_strv_length(mounts);
}

Test(in_place, an_ending_daemon_leaves_the_filesystem_under_it_mounted)
{
	auto_rig rig = rig_new();

	mount_tmpfs(rig->dataset, 0);
	rig->mountpoint = rig->dataset;
	rig_mount(rig, NULL);
	auto_fd busy = must(open(rig->mountpoint, O_RDONLY));

	must(umount2(rig->mountpoint, MNT_DETACH));
	cr_assert_eq(rig_kill(rig, SIGTERM), 0);
	cr_assert_eq(count_mounts(rig->dataset), 1);
}

/* systemd turns each $$ into $. */
static void stop_unit(struct rig *rig)
{
	const char *unit = file_text(BUILD_DIR "/huddlefs@.service");
	const char *line = strstr(unit, "\nExecStopPost=-") + strlen("\nExecStopPost=-");
	g_autoptr(GString) command = g_string_new_len(line, (gssize)strcspn(line, "\n"));

	assert_contains(unit, "\nOOMPolicy=continue\n");
	g_string_replace(command, "$$", "$", 0);
	run_program("env", rig_text(rig, "MOUNTPOINT=%s", rig->mountpoint), "sh", "-c",
		    command->str);
}

Test(in_place, the_unit_removes_a_dead_huddlefs_and_no_dead_share)
{
	auto_rig rig = rig_new();
	pid_t share = mount_sshfs(rig, in_scratch(rig, "server"), rig->mountpoint, NULL);

	rig_mount(rig, NULL);
	stop_unit(rig);
	cr_assert_eq(count_mounts(rig->mountpoint), 2);
	must(kill(share, SIGKILL));
	must(kill(rig->daemon, SIGKILL));
	await_exit(share);
	await_exit(rig->daemon);
	rig->daemon = 0;
	for (int round = 0; round < 2; round++) {
		stop_unit(rig);
		cr_assert(count_mounts(rig->mountpoint) == 1 && !rig_is_mounted(rig));
	}
}
