/* Jobs and commands that share one daemon. */
#include <signal.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "tests/maintain/scene.h"
#include "tests/support/jobs.h"
#include "tests/support/sources.h"

TestSuite(jobs, .timeout = 60);

#define must_script(rig, script) output_of(run_script(rig, script))

/* Starts a job with these options, which lasts until there is a file "go". */
#define HOLD(options)      \
	"ctl run " options \
	" -- sh -c 'eval \"$await\"; : >$root/held; await go' & held=$!; await held\n"
#define RELEASE ": >$root/go; wait $held\n"

/* The last job waits for its daemon to save everything, but for no more than two seconds. */
static void assert_daemon_has_left(struct rig *rig, int64_t began_ns)
{
	cr_assert(!state_is_locked(rig) || monotonic_ns() - began_ns > 2 * NS_PER_S);
	await_daemon(rig);
	must_fail(access(in_state(rig, "socket"), F_OK), ENOENT);
}

static void share_among_many(struct rig *rig)
{
	int64_t began_ns = monotonic_ns();

	/* Each waits for all the others, so they can only end if they run side by side. */
	cr_assert_str_eq(must_script(rig,
				     "for i in 1 2 3 4 5 6 7 8; do ctl run -o interval=0 -- sh -ec "
				     "'eval \"$await\"; : >$root/up$0; for i in 1 2 3 4 5 6 7 8; "
				     "do await up$i; done;"
				     "cmp $dataset/file $root/twin; stat -c %d $dataset/.huddlefs' "
				     "$i & done >$root/devices;"
				     "wait; uniq -c $root/devices | awk '{ print $1 }'"),
			 "8\n");
	assert_daemon_has_left(rig, began_ns);
}

Test(jobs, many_at_once_share_one_daemon_which_with_interval_0_ends_with_the_last)
{
	auto_job_rig rig = job_rig_new();

	file_fill(in_dataset(rig, "file"), MIB, 1);
	file_fill(in_scratch(rig, "twin"), MIB, 1);
	share_among_many(rig);
}

static bool has_user_namespaces(void)
{
	return !run_as(NOBODY, "unshare", "-Urm", "true").status;
}

Test(jobs, many_at_once_need_no_root)
{
	auto_job_rig rig = job_rig_new();

	file_fill(in_dataset(rig, "file"), MIB, 1);
	file_fill(in_scratch(rig, "twin"), MIB, 1);
	rig_use_user(rig, NOBODY);
	if (has_user_namespaces())
		share_among_many(rig);
	else
		assert_contains(run_script(rig, "job true").errors, "user namespaces");
}

Test(jobs, each_is_told_of_its_own_reads)
{
	auto_job_rig rig = job_rig_new();

	file_fill(in_dataset(rig, "large"), 3 * MIB, 1);
	file_fill(in_dataset(rig, "small"), MIB, 2);
	const char *said = must_script(rig, HOLD("") "job cksum $dataset/large >/dev/null 2>&1;"
						     "job cksum $dataset/small 2>&1\n" RELEASE);

	assert_contains(said, "of 1 MiB came");
}

Test(jobs, one_inside_another_uses_the_same_mount)
{
	auto_job_rig rig = job_rig_new();

	must(mkdir(in_dataset(rig, "folder"), 0755));
	must_script(rig, "job sh -ec 'device=$(stat -c %d $dataset/.huddlefs);"
			 "for inner in $dataset $dataset/folder; do "
			 "test $device = $($huddlectl run $inner -- stat -c %d $inner); done'");
	must_fail(access(in_scratch(rig, "cache"), F_OK), ENOENT);
}

Test(jobs, one_takes_the_mount_that_the_machine_has)
{
	auto_job_rig rig = job_rig_new();
	const char *elsewhere = rig->mountpoint;

	file_fill(in_dataset(rig, "file"), MIB, 1);
	for (int is_in_place = 0; is_in_place < 2; is_in_place++) {
		rig->mountpoint = is_in_place ? rig->dataset : elsewhere;
		rig_mount(rig, NULL);
		must_script(rig, "job cksum $dataset/file");
		assert_stat(rig, "reads.dataset_bytes", ==, MIB);
		cr_assert_eq(run_script(rig, "ctl run -o ro -- true").status, 125);
		must_script(rig, "$huddlectl pause $dataset");
		assert_stat(rig, "paused", ==, 1);
		assert_contains(run_script(rig, "ctl stop").errors, "ordinary mount");
		rig_unmount(rig);
	}
}

Test(jobs, one_on_a_users_ordinary_mount_changes_no_files_group)
{
	auto_job_rig rig = job_rig_new();
	struct stat status;

	file_put(in_dataset(rig, "file"), "a\n");
	rig_use_user(rig, NOBODY);
	must(chown(in_dataset(rig, "file"), NOBODY, 6000));
	rig->launch.user = 0;
#define AS_MEMBER "setpriv", "--reuid=65534", "--regid=65534", "--groups=6000"
	const char *state = rig_text(rig, "state=%s", rig->state);

	output_of(rig_try_program(
		rig, WORDS(AS_MEMBER, rig->program, rig->dataset, rig->mountpoint, "-o", state)));
	struct outcome outcome = launch(
		&rig->launch, WORDS(AS_MEMBER, huddlectl_of(rig), "run", "-o", state, rig->dataset,
				    "--", "sed", "-i", "s/a/b/", in_dataset(rig, "file")));

	cr_assert_eq(outcome.status, has_user_namespaces() ? 0 : 125, "%s", outcome.errors);
	cr_assert_str_eq(file_text(in_dataset(rig, "file")), outcome.status ? "a\n" : "b\n");
	must(stat(in_dataset(rig, "file"), &status));
	cr_assert_eq(status.st_gid, 6000);
}

Test(jobs, one_that_drops_root_has_the_other_users_rights)
{
	auto_job_rig rig = job_rig_new();

	require_root();
	file_put(in_dataset(rig, "public"), "text");
	file_put(in_dataset(rig, "private"), "secret");
	must(chmod(in_dataset(rig, "private"), 0600));
	cr_assert_str_eq(
		must_script(rig,
			    "job sh -ec 'cat $dataset/private >/dev/null; setpriv --reuid=65534 "
			    "--regid=65534 --clear-groups cat $dataset/private $dataset/public || "
			    "true'"),
		"text");
}

/* The requests for one stat(2) in another user's folder, by the reads of the lock's holder. */
static long requests_for_a_stat(struct rig *rig)
{
	const char *count = must_script(
		rig, "ctl run -o interval=0 -- sh -ec '"
		     "daemon=$(awk \"/:$(stat -c %i $state/lock) / { print \\$5 }\" /proc/locks);"
		     "reads() { sed -n \"s/syscr: //p\" /proc/$daemon/io; }; before=$(reads);"
		     "for i in $(seq 1000); do [ -e $dataset/file ]; done;"
		     "echo $((($(reads) - before) / 1000))'");

	await_daemon(rig);
	return strtol(count, NULL, 10);
}

Test(jobs, roots_are_spared_the_requests_for_acls_only_where_there_can_be_none)
{
	auto_job_rig rig = job_rig_new();

	require_root();
	file_put(in_dataset(rig, "file"), "text");
	must(chown(rig->dataset, NOBODY, NOBODY));
	must(chmod(rig->dataset, 0755));
	rig->dataset = in_scratch(rig, "share");
	mount_sshfs(rig, rig->server, rig->dataset, NULL);
	long spared = requests_for_a_stat(rig);

	mount_tmpfs(in_dataset(rig, "inner"), 0);
	cr_assert_gt(requests_for_a_stat(rig), spared);
}

Test(jobs, a_child_keeps_the_mount_and_the_daemon_until_it_ends)
{
	auto_job_rig rig = job_rig_new();

	file_put(in_dataset(rig, "file"), "text\n");
	must_script(rig,
		    "ctl run -o interval=0 -- sh -c 'eval \"$await\"; cd $dataset; "
		    "(await go; /bin/pwd; cat file; stat -c %d .huddlefs) >$root/child 2>&1 &'");
	const char *device =
		must_script(rig, "ctl run -o interval=0 -- stat -c %d $dataset/.huddlefs");

	cr_assert(state_is_locked(rig));
	file_put(in_scratch(rig, "go"), "");
	await_daemon(rig);
	cr_assert_str_eq(file_text(in_scratch(rig, "child")),
			 rig_text(rig, "%s\ntext\n%s", rig->dataset, device));
}

Test(jobs, none_joins_a_mount_that_checks_less_than_it_asks_for)
{
	auto_job_rig rig = job_rig_new();
	struct outcome outcome = run_script(
		rig,
		HOLD("-o metadata_ttl=1s,trust=mtime") "for options in trust=mtime metadata_ttl=1s "
						       "metadata_ttl=1s,trust=mtime,ro "
						       "metadata_ttl=1s,trust=mtime,noexec "
						       "metadata_ttl=2s,trust=mtime,cache=1M; do "
						       "ctl run -o $options -- true && echo 0 || "
						       "echo $?; done\n" RELEASE
						       "job grep -c '\"read_only\": *false' "
						       "$dataset/.huddlefs/stats.json");

	cr_assert_str_eq(output_of(outcome), "125\n125\n125\n125\n0\n1\n");
	assert_contains(outcome.errors,
			"in use by a mount with other options (metadata_ttl=1s,trust=mtime)");
	assert_contains(outcome.errors, "hold for this one too");
}

Test(jobs, none_joins_a_mount_that_shows_other_files)
{
	auto_job_rig rig = job_rig_new();

	require_root();
	file_put(in_dataset(rig, "inner/file"), "outer");
	cr_assert_str_eq(
		must_script(
			rig,
			HOLD("") "for top in $dataset/inner $dataset; do mount -t tmpfs none $top;"
				 "job true || echo $?; umount $top; done\n" RELEASE),
		"125\n125\n");
}

Test(jobs, one_whose_daemon_is_killed_gets_the_dataset_back)
{
	for (int is_root = 0; is_root < 2; is_root++) {
		auto_job_rig rig = job_rig_new();

		file_put(in_dataset(rig, "file"), "text");
		if (!is_root && !has_user_namespaces())
			continue;
		if (!is_root)
			rig_use_user(rig, NOBODY);
		struct outcome outcome = run_script(
			rig,
			"job sh -c 'eval \"$await\"; : >$root/held; await killed; i=0;"
			"until cat $dataset/file 2>/dev/null || [ $((i += 1)) = 999 ]; do sleep "
			"0.02; done;"
			"test ! -e $dataset/.huddlefs' & await held\n"
			"for process in $(grep -lsz \"^state=$state$\" /proc/[0-9]*/cmdline | cut "
			"-d/ -f3); do "
			"[ \"$(cat /proc/$process/comm)\" != huddlefs ] || kill -KILL $process; "
			"done\n"
			"flock $state/lock true; : >$root/killed; wait $!; job cat $dataset/file");

		cr_assert_str_eq(output_of(outcome), "texttext");
		assert_contains(outcome.errors, "the daemon has died");
	}
}

Test(jobs, stop_spares_a_running_job)
{
	auto_job_rig rig = job_rig_new();
	int64_t began_ns = monotonic_ns();
	struct outcome outcome =
		run_script(rig, "ctl stop\n" HOLD("") "ctl stop || echo $?\n" RELEASE);

	cr_assert_str_eq(output_of(outcome), "1\n");
	assert_contains(outcome.errors, "serves 1 job,");
	assert_daemon_has_left(rig, began_ns);
}

Test(jobs, every_command_takes_a_dataset_that_is_not_mounted)
{
	auto_job_rig rig = job_rig_new();

	file_fill(in_dataset(rig, "file"), MIB, 1);
	file_fill(in_dataset(rig, "other"), MIB, 2);
	struct outcome outcome = run_script(rig, "cd $dataset; job cksum other; ctl warm --pin "
						 "file; ctl flush; ctl optimize; ctl verify;"
						 "ctl export -o $root/history; ctl import "
						 "$root/history; ctl report --quick -o $root/page;"
						 "ctl list --json file >$root/pinned; ctl unpin "
						 "file; ctl list --json file >$root/unpinned;"
						 "ctl evict file; ctl pause; ctl resume; ctl set "
						 "cache=1M; ctl forget; ctl stats -o $root/stats");

	output_of(outcome);
	assert_contains(outcome.errors, "no lasting effect");
	assert_contains(file_text(in_scratch(rig, "history")), "other");
	assert_contains(file_text(in_scratch(rig, "page")), "<html");
	assert_contains(file_text(in_scratch(rig, "stats")), rig->dataset);
	cr_assert(g_regex_match_simple("\"pinned_bytes\": *1048576",
				       file_text(in_scratch(rig, "pinned")), 0, 0));
	cr_assert(g_regex_match_simple("\"pinned_bytes\": *0",
				       file_text(in_scratch(rig, "unpinned")), 0, 0));
	await_daemon(rig);
}

Test(jobs, a_command_goes_by_the_options_of_the_last_mount)
{
	auto_job_rig rig = job_rig_new();
	struct scene scene = small_scene(rig);
	const char *options = rig_text(rig, "redundancy=3,store=%s/a\\,b", rig->root);

	scene_learn(&scene, options);
	rig_unmount(rig);
	must_script(rig, "ctl verify; ctl stats --json | grep '\"redundancy\": *3'");
	rig_mount(rig, rig_text(rig, "device=hdd,%s", options));
	assert_store_serves(&scene);
}

Test(jobs, a_folder_that_was_never_used_is_no_dataset)
{
	auto_job_rig rig = job_rig_new();

	assert_contains(run_script(rig, "$huddlectl warm $dataset").errors,
			"not a huddlefs mount point");
	file_put(in_dataset(rig, "file"), "text");
	assert_contains(run_script(rig, "$huddlectl stats $dataset").errors,
			"not a huddlefs mount point");
	must_fail(access(in_scratch(rig, "cache"), F_OK), ENOENT);
	must_script(rig, "$huddlectl warm $dataset file; $huddlectl stats $dataset; $huddlectl "
			 "stop $dataset");
}

Test(jobs, without_namespaces_a_user_is_shown_a_mount_that_works)
{
	auto_job_rig rig = job_rig_new();

	rig_use_user(rig, NOBODY);
	must(chown(rig->dataset, 0, 0));
	forbid_system_call(SYS_unshare, EPERM);
	assert_contains(run_script(rig, "job true").errors,
			rig_text(rig, "huddlefs '%s' FOLDER", rig->dataset));
}
