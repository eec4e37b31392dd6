/* Mounting over the dataset itself, for everyone or for one command. */
#include <signal.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "tests/maintain/scene.h"
#include "tests/support/sources.h"

TestSuite(in_place, .timeout = 60);

#define run_in_place(rig, script)                                                               \
	launch(&(rig)->launch, WORDS(huddlectl_of(rig), "run", (rig)->dataset, "-o",            \
				     rig_text(rig, "state=%s", (rig)->state), "--", "sh", "-c", \
				     script, "sh", (rig)->dataset))

/* An ordinary user may not be able to reach the build's. */
static const char *huddlectl_of(struct rig *rig)
{
	g_autofree char *folder = g_path_get_dirname(rig->program);
	const char *path = rig_text(rig, "%s/huddlectl", folder);

	if (access(path, X_OK))
		must_run("cp", (HUDDLECTL), path);
	return path;
}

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
	auto_rig rig = rig_new();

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
	/* The daemon goes even so, or the next would be refused. */
	cr_assert_eq(run_in_place(rig, "kill -KILL $PPID").status, 128 + SIGKILL);
	output_of(run_in_place(rig, "true"));
}

Test(in_place, run_tells_its_own_failures_from_the_commands)
{
	auto_rig rig = rig_new();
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
}

Test(in_place, run_needs_no_root_and_leaves_the_user_their_rights)
{
	auto_rig rig = rig_new();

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
