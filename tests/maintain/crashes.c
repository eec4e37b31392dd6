/* A daemon's whole life, with a fault at each of its writes and syncs in turn. A quick run
 * takes one of each 13, by a seed that it prints and that HUDDLEFS_TEST_SEED repeats.
 * HUDDLEFS_TEST_STRIDE=1 takes them all. */
#include <signal.h>
#include <sqlite3.h>
#include <sys/wait.h>

#include "tests/maintain/faults.h"
#include "tests/maintain/scene.h"
#include "tests/support/janitor.h"

TestSuite(crashes, .init = allow_long_run);

/* Of every mount in a test. */
static const char *options = "device=hdd";

static bool look_and_optimize(const struct scene *scene, bool may_die)
{
	for (uint32_t view = 0; view < scene->view_count; view++) {
		if (!scene_try_look(scene, view)) {
			cr_assert(may_die, "a read failed: %s", strerror(errno));
			return false;
		}
	}
	return !rig_try_command(scene->rig, "optimize");
}

/* Creates the state, records, writes a generation, replaces it, and unmounts. Returns how many
 * generations the daemon has acknowledged. */
static int live(const struct scene *scene, bool may_die)
{
	struct rig *rig = scene->rig;
	struct outcome mounting = rig_try_mount(rig, options);
	int generations = 0, status;

	cr_assert(may_die || !mounting.status, "%s", mounting.errors);
	for (int round = 0; !mounting.status && round < 2; round++) {
		flip_byte(in_dataset(rig, "scene/0"), 0);
		if (strstr(options, "keep"))
			rig_try_command(rig, "warm --pin scene/1");
		generations += look_and_optimize(scene, may_die);
	}
	unmount_lazily(rig->mountpoint);
	if (rig->daemon) {
		status = rig_kill(rig, 0);
		cr_assert(!status || (may_die && WTERMSIG(status) == SIGKILL), "status %#x",
			  status);
	}
	return generations;
}

static void try_each_step(enum fault fault, int error)
{
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 1, 4 * KIB);
	struct fault_plan *plan = faults_attach(rig);
	bool dies = fault == FAULT_KILL || fault == FAULT_POWER_CUT;
	uint32_t stride = (uint32_t)number_from_environment("HUDDLEFS_TEST_STRIDE", 13);
	uint32_t seed = (uint32_t)number_from_environment("HUDDLEFS_TEST_SEED", g_random_int() / 2);
	g_autoptr(GRand) random = g_rand_new_with_seed(seed);
	uint32_t step, first = 1;

	printf("crashes/%s: HUDDLEFS_TEST_SEED=%u\n", criterion_current_test->name, seed);
	fflush(stdout);
	do {
		step = first + g_rand_int(random) % stride;
		must_run("rm", "-rf", rig->state);
		fault_writes(plan, rig->state, fault, step, error);
		int acknowledged = live(&scene, dies);

		plan->fault = FAULT_NONE;
		rig_mount(rig, options);
		if (dies) {
			cr_assert_geq(rig_stat(rig, "generation"), acknowledged, "step %u", step);
			cr_assert_eq(rig_stat(rig, "store.errors"), 0, "step %u", step);
		}
		cr_assert_leq(count_segments(in_state(rig, "store")),
			      rig_stat(rig, "store.segments"), "debris at step %u", step);
		cr_assert(look_and_optimize(&scene, false), "step %u", step);
		assert_store_serves(&scene);
		rig_unmount(rig);
		first += stride;
	} while (fault_has_struck(plan));
	cr_assert_gt(step, 50, "the faults do not reach the daemon");
	cr_log_info("%u steps", plan->steps);
}

Test(crashes, kill_9_at_any_step)
{
	try_each_step(FAULT_KILL, 0);
}

Test(crashes, a_power_cut_at_any_step)
{
	try_each_step(FAULT_POWER_CUT, 0);
}

Test(crashes, any_one_write_or_sync_fails)
{
	try_each_step(FAULT_FAIL_ONCE, EIO);
}

Test(crashes, the_disk_fills_up_at_any_step)
{
	try_each_step(FAULT_FAIL, ENOSPC);
}

Test(crashes, a_power_cut_at_any_step_of_keeping)
{
	options = "device=hdd,keep=always";
	try_each_step(FAULT_POWER_CUT, 0);
}

Test(crashes, any_one_write_or_sync_of_keeping_fails)
{
	options = "device=hdd,keep=always";
	try_each_step(FAULT_FAIL_ONCE, EIO);
}

/* A reader keeps SQLite from checkpointing, which is when it would otherwise sync. */
Test(crashes, a_generation_outlives_a_power_cut_while_someone_reads_the_catalog)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);
	struct fault_plan *plan = faults_attach(rig);
	sqlite3 *reader;

	rig_mount(rig, "device=hdd");
	scene_walk(&scene);
	run_sql(rig, "PRAGMA wal_checkpoint");
	sqlite3_open(in_state(rig, "catalog.db"), &reader);
	cr_assert_not(sqlite3_exec(reader, "BEGIN; SELECT * FROM visit", NULL, NULL, NULL));
	fault_writes(plan, rig->state, FAULT_POWER_CUT, UINT32_MAX, 0);
	rig_command(rig, "optimize");
	plan->steps += plan->steps % 2; /* at an odd step, all that was not synced is lost */
	plan->step = 1;
	within(10, !scene_try_look(&scene, 0) || rig_try_command(rig, "flush"));
	cr_assert_eq(WTERMSIG(rig_kill(rig, 0)), SIGKILL);
	sqlite3_db_config(reader, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
	sqlite3_close(reader);
	plan->fault = FAULT_NONE;
	rig_mount(rig, "device=hdd");
	assert_stat(rig, "generation", ==, 1);
}
