#include "optimizer/select/selection.h"

#include <math.h>

#include "tests/optimizer/scene.h"

#define STALLS(...) ((const double[4]){ __VA_ARGS__ })

static struct trial trial_of(const double *stall_s, double size)
{
	struct trial trial = { .size = size, .result.run_count = 4 };

	for (int run = 0; run < 4; run++)
		trial.result.stall_s += trial.result.run_stall_s[run] = stall_s[run];
	return trial;
}

/* The leader has one copy, and waits for 10, 20, 30 and 40 s. */
static bool takes_lead(const double *stall_s, double size)
{
	struct trial challenger = trial_of(stall_s, size),
		     leader = trial_of(STALLS(10, 20, 30, 40), 1);

	return trial_takes_lead(&challenger, &leader);
}

Test(selection, a_saving_has_to_exceed_the_spread_of_the_runs)
{
	cr_assert(takes_lead(STALLS(9.7, 19.4, 29.1, 38.8), 1));
	cr_assert_not(takes_lead(STALLS(12, 14, 34, 37), 1));
	cr_assert_not(takes_lead(STALLS(9.95, 19.9, 29.85, 39.8), 1));
}

Test(selection, disk_space_has_a_price)
{
	cr_assert_not(takes_lead(STALLS(9.5, 19, 28.5, 38), 1.1));
	cr_assert(takes_lead(STALLS(9.3, 18.6, 27.9, 37.2), 1.1));
	cr_assert_not(takes_lead(STALLS(9.3, 18.6, 27.9, 37.2), 2));
	cr_assert(takes_lead(STALLS(10, 20, 30, 40), 0.5));
	cr_assert_not(takes_lead(STALLS(13, 16, 34, 37), 0.5));
	cr_assert_not(takes_lead(STALLS(10, 20, 30, 42), 0.5));
}

/* Two stores that are as good as each other, but for each run's luck. */
Test(selection, noisy_runs_seldom_buy_disk_space_by_luck)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);

	for (uint32_t run_count = 2; run_count <= 16; run_count *= 2) {
		int win_count = 0;

		for (int round = 0; round < 1000; round++) {
			struct trial trials[2] = { { .size = 2 }, { .size = 1 } };

			for (uint32_t i = 0; i < 2 * run_count; i++) {
				double stall_s = exp(g_rand_double_range(random, -0.7, 0.7));

				trial_add_fold(&trials[i % 2],
					       &(struct simulated){ stall_s, .run_count = 1,
								    .run_stall_s = { stall_s } },
					       10);
			}
			win_count += trial_takes_lead(&trials[0], &trials[1]);
		}
		cr_assert_lt(win_count, 45, "%d in 1000, with %u runs", win_count, run_count);
	}
}

Test(selection, a_saving_that_one_run_puts_in_doubt_calls_for_more_runs)
{
	struct trial leader = trial_of(STALLS(10, 10, 10, 10), 1);
	struct trial doubtful = trial_of(STALLS(5, 6, 5, 16), 2),
		     clear = trial_of(STALLS(5, 6, 5, 6), 2);
	struct trial worse = trial_of(STALLS(15, 16, 15, 12), 2);

	cr_assert(!trial_takes_lead(&doubtful, &leader) && trial_is_close(&doubtful, &leader));
	cr_assert(trial_takes_lead(&clear, &leader) && !trial_is_close(&clear, &leader));
	cr_assert(!trial_takes_lead(&worse, &leader) && !trial_is_close(&worse, &leader));
	for (int fold = 0; fold < 2; fold++) {
		struct trial more = trial_of(STALLS(5, 6, 5, 7), 2);
		struct trial same = trial_of(STALLS(10, 10, 10, 10), 1);

		trial_add_fold(&doubtful, &more.result, 0);
		trial_add_fold(&leader, &same.result, 0);
	}
	cr_assert(trial_takes_lead(&doubtful, &leader));
}

Test(selection, a_smaller_store_that_wins_by_a_few_runs_calls_for_more)
{
	struct trial leader = trial_of(STALLS(10, 10, 10, 10), 1);
	struct trial lucky = trial_of(STALLS(7, 11, 7, 11), 0.2),
		     clear = trial_of(STALLS(8, 8, 8, 8), 0.2);

	cr_assert(trial_takes_lead(&lucky, &leader) && trial_is_close(&lucky, &leader));
	cr_assert(trial_takes_lead(&clear, &leader) && !trial_is_close(&clear, &leader));
}

Test(selection, a_smaller_store_that_keeps_the_device_busier_does_not_win_a_tie)
{
	struct trial leader = trial_of(STALLS(10, 20, 30, 40), 1), smaller = leader;

	smaller.size = 0.2;
	smaller.result.busy_s = 20;
	cr_assert_not(trial_takes_lead(&smaller, &leader));
}

Test(selection, a_larger_store_has_to_save_more_waiting_than_it_adds_to_the_devices_time)
{
	struct trial leader = trial_of(STALLS(10, 20, 30, 40), 1),
		     smaller = trial_of(STALLS(15, 18, 38, 39), 0);

	leader.result.busy_s = 9;
	cr_assert_not(trial_takes_lead(&smaller, &leader));
	leader.result.busy_s = 11;
	cr_assert(trial_takes_lead(&smaller, &leader));
}

Test(selection, copies_are_made_where_held_back_runs_gain_by_them)
{
	owned(scene) scene = scene_of_planes(0);

	scene->inputs.redundancy = 3;
	cr_assert_gt(select_candidate(&scene->inputs).redundancy, 1.1);
}

Test(selection, copies_are_not_made_for_runs_that_never_repeat)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(256 << 20);

	for (int run = 0; run < 10; run++)
		scene_walk(scene, random, 10, 1);
	cr_assert_eq(select_candidate(&scene->inputs).redundancy, 1);
}

static struct scene *scene_of_runs_that_lie_well(void)
{
	struct scene *scene = scene_new(1 << 30);

	for (uint32_t run = 0; run < 10; run++)
		scene_visit(scene, run,
			    trace_add_requirement(
				    &scene->trace,
				    &(struct extent){ (uint64_t)run % 2 * 20000, 900, 0 }, 1));
	return scene;
}

Test(selection, runs_that_lie_well_in_the_dataset_get_no_store)
{
	owned(scene) scene = scene_of_runs_that_lie_well();
	struct decision decision = decide(&scene->inputs, NULL, &(struct optimize_request){ 0 });
	owned(proposal) first = decision.proposal;

	cr_assert_eq(decision.verdict, VERDICT_FIRST_LAYOUT);
	cr_assert_eq(first->write_bytes, 0);
}

Test(selection, several_disks_get_a_store_unless_the_dataset_is_faster_than_all_of_them)
{
	owned(scene) scene = scene_of_runs_that_lie_well();

	scene->inputs.one_device = false;
	cr_assert_eq(select_candidate(&scene->inputs).stores, STORE_NOTHING);
	scene->inputs.disk_count = 4;
	cr_assert_eq(select_candidate(&scene->inputs).stores, STORE_ALL);
	scene->inputs.setup.dataset = SSD_DEVICE;
	cr_assert_eq(select_candidate(&scene->inputs).stores, STORE_NOTHING);
}

/* Each run reads every other one of 120 neighbouring small files, near where another run did. */
static double sibling_share_after(uint32_t run_count)
{
	enum { FILES = 4000 };
	g_autofree uint64_t *bytes = g_new(uint64_t, FILES);
	g_autofree struct file_node *nodes = g_new(struct file_node, FILES);
	owned(scene) scene = scene_new(0);

	for (uint32_t file = 0; file < FILES; file++) {
		bytes[file] = 2 * PAGE_BYTES;
		nodes[file] = (struct file_node){ (uint64_t)file * 1999 % FILES, 0, NONE };
	}
	scene->inputs.files = (struct file_tree){ FILES, bytes, nodes };
	for (uint32_t run = 0; run < run_count; run++)
		for (uint32_t i = run / 8; i < 120; i += 2)
			scene_visit(scene, run,
				    trace_add_requirement(
					    &scene->trace,
					    &(struct extent){ 0, 2, run % 8 * 500 + i }, 1));
	return select_candidate(&scene->inputs).sibling_share;
}

Test(selection, unread_neighbours_are_stored_only_on_the_evidence_of_held_back_runs)
{
	cr_assert_eq(sibling_share_after(1), 0);
	cr_assert_eq(sibling_share_after(8), 0);
	cr_assert_gt(sibling_share_after(10), 0);
}
