/* A daemon's whole life, with a fault at each of its writes and syncs in turn. A quick run
 * takes every 13th; HUDDLEFS_TEST_STRIDE=1 takes them all. */
#include <signal.h>
#include <sys/wait.h>

#include "tests/engine/faults.h"
#include "tests/engine/scene.h"
#include "tests/support/janitor.h"

TestSuite(crashes, .init = allow_long_run);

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
	struct outcome mounting = rig_try_mount(rig, "device=hdd");
	int generations = 0, status;

	cr_assert(may_die || !mounting.status, "%s", mounting.errors);
	for (int round = 0; !mounting.status && round < 2; round++) {
		flip_byte(in_dataset(rig, "scene/0"), 0);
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
	uint32_t step = 1 + 3 * fault % stride;

	do {
		must_run("rm", "-rf", rig->state);
		fault_writes(plan, rig->state, fault, step, error);
		int acknowledged = live(&scene, dies);

		plan->fault = FAULT_NONE;
		rig_mount(rig, "device=hdd");
		if (dies) {
			cr_assert_geq(rig_stat(rig, "generation"), acknowledged, "step %u", step);
			cr_assert_eq(rig_stat(rig, "store.errors"), 0, "step %u", step);
		}
		cr_assert_leq(count_segments(in_state(rig, "store")),
			      rig_stat(rig, "store.segments"), "debris at step %u", step);
		cr_assert(look_and_optimize(&scene, false), "step %u", step);
		assert_store_serves(&scene);
		rig_unmount(rig);
		step += stride;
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
