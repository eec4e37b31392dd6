/* When the store is rewritten, and how much of it. */
#include <signal.h>

#include "tests/maintain/faults.h"
#include "tests/maintain/scene.h"

TestSuite(deciding, .timeout = 60);

Test(deciding, the_same_history_optimized_twice_writes_nothing)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);
	struct fault_plan *plan = faults_attach(rig);

	scene_learn(&scene, "device=auto");
	fault_writes(plan, in_state(rig, "store"), FAULT_KILL, 1, 0);
	rig_command(rig, "optimize");
	assert_contains(stat_text(rig, "optimizer.reason"), "nothing new");
	rig_remount(rig, NULL);
	rig_command(rig, "optimize");
	assert_stat(rig, "generation", ==, 1);
	assert_stat(rig, "optimizer.rewrote", ==, false);
}

Test(deciding, a_steady_workload_stops_causing_writes)
{
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 16, 16 * KIB);
	double written[6];

	scene_learn(&scene, NULL);
	for (size_t round = 0; round < G_N_ELEMENTS(written); round++) {
		scene_walk(&scene);
		rig_command(rig, "optimize");
		written[round] = rig_stat(rig, "store.bytes_written");
	}
	cr_assert_eq(written[5], written[1]);
}

/* The cache is too small to hide a bad layout by fetching all of it. */
Test(deciding, the_layout_follows_a_workload_that_groups_the_same_bytes_anew)
{
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 32, 32 * KIB);

	scene_learn(&scene, "cache=1M");
	scene.twist = 5;
	for (int round = 0; round < 3; round++)
		scene_walk(&scene);
	rig_command(rig, "optimize");
	assert_stat(rig, "generation", ==, 2);
	assert_contains(stat_text(rig, "optimizer.reason"), "faster");
	assert_stat(rig, "layout.seeks", <, rig_stat(rig, "layout.seeks_before") / 2);
	assert_store_serves(&scene);
}

Test(deciding, new_reads_are_added_and_unchanged_segments_reused)
{
	auto_rig rig = rig_new();
	struct scene first = scene_make(rig, "first", 16, 32 * KIB);
	struct scene second = scene_make(rig, "second", 16, 32 * KIB);

	scene_learn(&first, NULL);
	const char *kept = first_segment(rig, in_state(rig, "store"));
	double written = rig_stat(rig, "store.bytes_written");

	scene_walk(&second);
	rig_command(rig, "optimize");
	assert_stat(rig, "generation", ==, 2);
	must(access(kept, F_OK));
	assert_stat(rig, "store.bytes_written", <=, written + scene_bytes(&second));
	assert_store_serves(&first);
	assert_store_serves(&second);
}

Test(deciding, max_size_keeps_what_saves_most)
{
	auto_rig rig = rig_new();
	struct scene cold = scene_make(rig, "a", 8, 32 * KIB),
		     hot = scene_make(rig, "b", 8, 32 * KIB);

	rig_mount(rig, "device=hdd,max_size=2300K");
	scene_walk(&cold);
	for (int round = 0; round < 4; round++)
		scene_walk(&hot);
	scene_walk(&cold);
	rig_command(rig, "optimize");
	cr_assert_leq(bytes_in(in_state(rig, "store")), 2300 * KIB);
	assert_store_serves(&hot);
	cr_assert_lt(scene_walk(&cold), 0.2);
}

/* As much as a catalog keeps, scattered over a sparse file. */
static void import_large_history(struct rig *rig)
{
	g_autoptr(GString) text = g_string_new("huddlefs-history 1\nfile 0 large\n");
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	int requirements = (int)number_from_environment("HUDDLEFS_TEST_REQUIREMENTS", 3000);

	file_put(in_dataset(rig, "large"), "");
	must(truncate(in_dataset(rig, "large"), INT64_C(4096) << 20));
	for (int r = 0; r < requirements; r++) {
		g_string_append_printf(text, "requirement %d", r);
		for (int i = 0; i < 40; i++)
			g_string_append_printf(text, " 0:%d+1",
					       g_rand_int_range(random, 0, requirements * 10) * 2);
		g_string_append_printf(text, "\nvisit %d 0 1700000000 1000 100\n", r);
	}
	file_put(in_scratch(rig, "history"), g_string_append(text, "end\n")->str);
	rig_command(rig, rig_text(rig, "import %s", in_scratch(rig, "history")));
}

static bool is_at_task(struct rig *rig, const char *name)
{
	return strstr(file_text(in_mount(rig, ".huddlefs/stats.json")), name);
}

Test(deciding, unmounting_cancels_a_search)
{
	auto_rig rig = rig_new();

	rig_mount(rig, "device=hdd");
	import_large_history(rig);
	rig_command(rig, "set interval=1ms");
	cr_assert(within(30, is_at_task(rig, "choosing a layout")));
	rig_remount(rig, "device=hdd");
	assert_stat(rig, "generation", ==, 0);
	cr_assert_eq(count_segments(in_state(rig, "store")), 0);
}

Test(deciding, unmounting_is_a_clean_end_even_if_it_overtakes_a_request)
{
	auto_rig rig = rig_new();
	struct fault_plan *plan = faults_attach(rig);

	rig_mount(rig, NULL);
	fault_reads(plan, "/dev/fuse", FAULT_OVERTAKEN, 1, 0);
	rig_unmount(rig);
	cr_assert(fault_has_struck(plan));
}

Test(deciding, sigterm_in_mid_rewrite_leaves_no_mount_and_no_debris)
{
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 8, 64 * KIB);
	struct fault_plan *plan = faults_attach(rig);
	struct running_command optimize;

	rig_mount(rig, "device=hdd");
	scene_walk(&scene);
	fault_writes(plan, in_state(rig, "store"), FAULT_HOLD, 3, 0);
	command_start(&optimize, rig, "optimize");
	cr_assert(within(30, fault_has_struck(plan)));
	scene_look(&scene, 0); /* a reader waits for no rewrite */
	must(kill(rig->daemon, SIGTERM));
	cr_assert(within(30, rig_try_command(rig, "verify") == -ECANCELED));
	plan->fault = FAULT_NONE;
	cr_assert_eq(command_await(&optimize), -ECANCELED);
	cr_assert_eq(rig_kill(rig, 0), 0);
	cr_assert_eq(count_segments(in_state(rig, "store")), 0);
	rig_mount(rig, "device=hdd");
	rig_command(rig, "optimize");
	assert_store_serves(&scene);
}
