/* Optimizing that gets done with no command, however soon daemons end. */
#include <glob.h>
#include <sqlite3.h>

#include "tests/maintain/faults.h"
#include "tests/maintain/scene.h"
#include "tests/support/jobs.h"

TestSuite(unattended, .init = allow_long_run);

#define OPTIONS "device=hdd,without=dataset"

/* Leaves a history and no layout, and a twin of the dataset for jobs to compare with. */
static struct scene record(struct rig *rig, uint32_t view_count, uint32_t block_bytes)
{
	struct scene scene = scene_make(rig, "scene", view_count, block_bytes);

	must_run("cp", "-a", rig->dataset, in_scratch(rig, "twin"));
	rig_mount(rig, OPTIONS);
	scene_walk(&scene);
	rig_unmount(rig);
	return scene;
}

/* A read may fail with its daemon, which is status 2. A wrong byte is 1. */
static void run_job(struct rig *rig)
{
	struct outcome outcome =
		run_script(rig, "ctl run -o " OPTIONS " -- sh -c 'for file in 0 1 2 3; do "
				"cmp $dataset/scene/$file $root/twin/scene/$file || exit; done'");

	cr_assert(outcome.status != 1 && !*outcome.output, "%s", outcome.output);
}

/* Of the catalog of a daemon that has ended. */
static int query(struct rig *rig, const char *sql)
{
	sqlite3 *catalog;
	sqlite3_stmt *select;

	sqlite3_open(in_state(rig, "catalog.db"), &catalog);
	cr_assert_not(sqlite3_prepare_v2(catalog, sql, -1, &select, NULL));
	int value = sqlite3_step(select) == SQLITE_ROW ? sqlite3_column_int(select, 0) : 0;

	sqlite3_finalize(select);
	sqlite3_close(catalog);
	return value;
}

#define generation_of(rig) query(rig, "SELECT number FROM generation")
#define cuts_of(rig) query(rig, "SELECT value FROM property WHERE name = 'cut searches'")

static bool has_draft(struct rig *rig)
{
	return !access(in_state(rig, "draft"), F_OK);
}

static void assert_layout_is_whole(const struct scene *scene)
{
	struct rig *rig = scene->rig;

	cr_assert_not(has_draft(rig));
	rig_mount(rig, OPTIONS);
	cr_assert_eq(count_segments(in_state(rig, "store")), rig_stat(rig, "store.segments"));
	assert_stat(rig, "store.errors", ==, 0);
	assert_store_serves(scene);
	rig_unmount(rig);
}

static bool says_owed(struct rig *rig, const char *options)
{
	return !run_script(rig, rig_text(rig, "ctl stats --json -o %s | grep '\"owed\": *true'",
					 options))
			.status;
}

Test(unattended, the_layout_follows_a_job_and_the_daemon_then_ends)
{
	auto_job_rig rig = job_rig_new();
	struct scene scene = record(rig, 4, 8 * KIB);

	cr_assert_not(says_owed(rig, OPTIONS ",interval=0"));
	cr_assert(says_owed(rig, OPTIONS));
	await_daemon(rig);
	cr_assert_eq(generation_of(rig), 0, "a command has begun the work");
	run_job(rig);
	await_daemon(rig);
	cr_assert_gt(generation_of(rig), 0);
	cr_assert_not(says_owed(rig, OPTIONS));
	assert_layout_is_whole(&scene);
}

Test(unattended, a_disk_that_was_measured_beside_a_reader_is_measured_again)
{
	auto_job_rig rig = job_rig_new();

	record(rig, 8, 128 * KIB);
	output_of(run_script(rig, "ctl optimize -o device=auto; ctl stop"));
	run_sql(rig, "REPLACE INTO property VALUES ('probe disturbed', 'true');"
		     "UPDATE property SET value = '[50, 50, 1000]' WHERE name LIKE 'device %'");
	output_of(run_script(rig, "job dd if=$dataset/scene/0 of=/dev/null bs=4k count=1"));
	await_daemon(rig);
	cr_assert_lt(query(rig, "SELECT max(json_extract(value, '$[0]')) FROM property WHERE name "
				"LIKE 'device %'"),
		     50);
	cr_assert_eq(query(rig, "SELECT count(*) FROM property WHERE name = 'probe disturbed'"), 0);
}

/* Leaves a daemon that hangs at the nth write to its store. */
static void hold_rewrite(struct rig *rig, struct fault_plan *plan, uint32_t step)
{
	fault_writes(plan, in_state(rig, "store"), FAULT_HOLD, step, 0);
	output_of(run_script(rig, "ctl run -o " OPTIONS " -- true"));
	cr_assert(within(30, fault_has_struck(plan)));
}

Test(unattended, the_work_delays_no_job)
{
	auto_job_rig rig = job_rig_new();
	struct scene scene = record(rig, 4, 8 * KIB);
	struct fault_plan *plan = faults_attach(rig);

	hold_rewrite(rig, plan, 3);
	for (int round = 0; round < 2; round++)
		cr_assert_str_eq(
			output_of(run_script(
				rig, "ctl run -o " OPTIONS " -- sh -c "
				     "'cmp $dataset/scene/0 $root/twin/scene/0 && echo same'")),
			"same\n");
	cr_assert(says_owed(rig, OPTIONS));
	plan->fault = FAULT_NONE;
	await_daemon(rig);
	assert_layout_is_whole(&scene);
}

Test(unattended, a_daemon_that_stays_shows_an_immutable_job_no_more_than_a_new_one_would)
{
	auto_job_rig rig = job_rig_new();
	struct fault_plan *plan;

	record(rig, 4, 8 * KIB);
	plan = faults_attach(rig);
	file_put(in_dataset(rig, "notes/old"), "first");
	fault_writes(plan, in_state(rig, "store"), FAULT_HOLD, 3, 0);
	output_of(run_script(rig, "ctl run -o " OPTIONS ",immutable -- sh -c "
				  "'cat $dataset/notes/old; test ! -e $dataset/notes/new'"));
	cr_assert(within(30, fault_has_struck(plan)));
	file_put(in_dataset(rig, "notes/old"), "again");
	file_put(in_dataset(rig, "notes/new"), "new");
	struct outcome outcome =
		run_script(rig, "ctl run -o " OPTIONS ",immutable -- cat $dataset/notes/*");

	plan->fault = FAULT_NONE;
	cr_assert_str_eq(output_of(outcome), "newagain");
}

/* Leaves a draft of which a part is written. */
static void cut_rewrite_short(struct rig *rig, struct fault_plan *plan)
{
	static const uint32_t steps[] = { 3, 12 };

	for (size_t i = 0; i < G_N_ELEMENTS(steps); i++) {
		fault_writes(plan, in_state(rig, "store"), FAULT_KILL, steps[i], 0);
		run_script(rig, "ctl run -o " OPTIONS " -- true");
		await_daemon(rig);
	}
	plan->fault = FAULT_NONE;
	cr_assert(has_draft(rig) && count_segments(in_state(rig, "store")) == 1 &&
		  !generation_of(rig));
}

/* HUDDLEFS_TEST_STRIDE and HUDDLEFS_TEST_SEED are as for the suite `crashes`. */
Test(unattended, the_layout_arrives_after_a_kill_at_any_step)
{
	auto_job_rig rig = job_rig_new();
	struct scene scene = record(rig, 4, 128 * KIB);
	struct fault_plan *plan = faults_attach(rig);
	uint32_t stride = (uint32_t)number_from_environment("HUDDLEFS_TEST_STRIDE", 7);
	uint32_t seed = (uint32_t)number_from_environment("HUDDLEFS_TEST_SEED", g_random_int() / 2);
	uint32_t step = 1 + seed % stride, draft_count = 0;
	const char *recorded = in_scratch(rig, "recorded");
	bool has_struck = true;

	printf("unattended/%s: HUDDLEFS_TEST_SEED=%u\n", criterion_current_test->name, seed);
	fflush(stdout);
	must_run("mv", rig->state, recorded);
	for (; has_struck; step += stride) {
		must_run("rm", "-rf", rig->state);
		must_run("cp", "-a", recorded, rig->state);
		/* The daemon that takes the work up is killed at the same step. */
		for (int round = 0; round < 2; round++) {
			fault_writes(plan, rig->state, FAULT_KILL, step, 0);
			run_job(rig);
			await_daemon(rig);
			has_struck = round ? has_struck : fault_has_struck(plan);
			draft_count += has_draft(rig);
		}
		plan->fault = FAULT_NONE;
		run_job(rig);
		await_daemon(rig);
		cr_assert_gt(generation_of(rig), 0, "step %u", step);
		assert_layout_is_whole(&scene);
	}
	cr_assert(step > 30 && draft_count, "the faults do not reach the rewrite");
}

Test(unattended, a_rewrite_that_no_daemon_lives_through_adds_up)
{
	auto_job_rig rig = job_rig_new();
	struct scene scene = record(rig, 8, 128 * KIB);
	struct fault_plan *plan = faults_attach(rig);
	int job_count = 0;

	for (; !generation_of(rig); job_count++) {
		cr_assert_lt(job_count, 20, "the rewrite gets nowhere");
		fault_writes(plan, in_state(rig, "store"), FAULT_KILL, 10, 0);
		run_job(rig);
		await_daemon(rig);
	}
	cr_assert_gt(job_count, 3);
	plan->fault = FAULT_NONE;
	run_job(rig);
	await_daemon(rig);
	assert_layout_is_whole(&scene);
}

Test(unattended, files_that_change_between_two_daemons_of_one_rewrite_are_never_stale)
{
	static const char *const ways[] = { "", ",immutable" };

	for (size_t i = 0; i < G_N_ELEMENTS(ways); i++) {
		auto_job_rig rig = job_rig_new();
		struct scene scene = record(rig, 8, 128 * KIB);

		cut_rewrite_short(rig, faults_attach(rig));
		for (int file = 0; file < SCENE_FILES; file++)
			for (uint32_t block = 0; block < 2 * scene.view_count; block++)
				flip_byte_keeping_mtime(in_dataset(rig, "scene/%d", file),
							(off_t)block * scene.block_bytes);
		rig_mount(rig, rig_text(rig, OPTIONS ",interval=1h%s", ways[i]));
		cr_assert(within(30, rig_stat(rig, "generation") > 0));
		scene_walk(&scene);
		rig_command(rig, "optimize");
		assert_store_serves(&scene);
	}
}

Test(unattended, a_draft_gives_way_to_commands_to_other_bounds_and_to_damage)
{
	static const char *const scripts[] = {
		"ctl evict scene/0",
		"ctl forget",
		("ctl stats -o " OPTIONS ",max_size=1M"),
		"truncate -s -1 $state/draft; ctl stats",
		"truncate -s 4096 $state/store/segment-*; ctl stats",
	};
	auto_job_rig rig = job_rig_new();
	const char *drafted = in_scratch(rig, "drafted");

	record(rig, 8, 128 * KIB);
	cut_rewrite_short(rig, faults_attach(rig));
	output_of(run_script(rig, "ctl stats; ctl report; ctl stop"));
	cr_assert(has_draft(rig) && count_segments(in_state(rig, "store")) == 1);
	must_run("mv", rig->state, drafted);
	for (size_t i = 0; i < G_N_ELEMENTS(scripts); i++) {
		must_run("cp", "-a", drafted, rig->state);
		output_of(run_script(rig, scripts[i]));
		await_daemon(rig);
		cr_assert(!has_draft(rig) && !count_segments(in_state(rig, "store")), "%s",
			  scripts[i]);
		must_run("rm", "-r", rig->state);
	}
}

static bool has_thread(pid_t process, const char *name)
{
	g_autofree char *pattern = g_strdup_printf("/proc/%d/task/*/comm", process);
	bool is_found = false;
	glob_t threads = { 0 };

	glob(pattern, 0, NULL, &threads);
	for (size_t i = 0; !is_found && i < threads.gl_pathc; i++) {
		g_autofree char *text = NULL;

		is_found = g_file_get_contents(threads.gl_pathv[i], &text, NULL, NULL) &&
			   g_str_has_prefix(text, name);
	}
	globfree(&threads);
	return is_found;
}

/* A daemon that is dismissed cancels its work, stops serving, and then waits for its write. */
static pid_t release_once_cancelled(struct fault_plan *plan)
{
	g_autoptr(GArray) daemons = children_named("huddlefs");

	cr_assert_eq(daemons->len, 1);
	pid_t releaser = fork_child();

	if (releaser)
		return releaser;
	bool has_stopped =
		within(30, !has_thread(g_array_index(daemons, pid_t, 0), "huddle-serve"));

	plan->fault = FAULT_NONE;
	_exit(!has_stopped);
}

Test(unattended, stop_keeps_what_is_done_and_an_ordinary_mount_takes_over)
{
	auto_job_rig rig = job_rig_new();
	struct scene scene = record(rig, 8, 128 * KIB);
	struct fault_plan *plan = faults_attach(rig);

	for (int mounts = 0; mounts < 2; mounts++) {
		hold_rewrite(rig, plan, 6);
		pid_t releaser = release_once_cancelled(plan);

		if (mounts)
			rig_mount(rig, OPTIONS);
		else
			output_of(run_script(rig, "ctl stop; flock -n $state/lock true"));
		cr_assert_eq(await_exit(releaser), 0);
		await_daemon(rig);
		cr_assert(has_draft(rig) || generation_of(rig));
		if (generation_of(rig))
			break;
	}
	if (rig->daemon)
		rig_unmount(rig);
	run_job(rig);
	await_daemon(rig);
	assert_layout_is_whole(&scene);
}

Test(unattended, a_search_that_is_cut_short_is_counted_and_the_next_tries_less)
{
	auto_job_rig rig = job_rig_new();
	struct scene scene = record(rig, 4, 8 * KIB);
	struct fault_plan *plan = faults_attach(rig);
	const char *recorded = in_scratch(rig, "recorded");

	must_run("cp", "-a", rig->state, recorded);
	for (uint32_t step = 1; !cuts_of(rig); step++) {
		cr_assert_not(generation_of(rig), "no kill was counted");
		must_run("rm", "-r", rig->state);
		must_run("cp", "-a", recorded, rig->state);
		fault_writes(plan, rig->state, FAULT_KILL, step, 0);
		run_script(rig, "ctl run -o " OPTIONS " -- true");
		await_daemon(rig);
	}
	plan->fault = FAULT_NONE;
	run_sql(rig, "UPDATE property SET value = 5 WHERE name = 'cut searches'");
	rig_mount(rig, OPTIONS ",interval=1h");
	cr_assert(within(30, rig_stat(rig, "generation") == 1));
	assert_stat(rig, "limits.unconsidered_visits", ==, scene.view_count / 2.0);
	rig_unmount(rig);
	cr_assert_eq(cuts_of(rig), 4);
}
