#include "optimizer/prefetch/issue.h"
#include "tests/optimizer/scene.h"

enum { STEP_PAGES = 128, STEPS = 1024, FILE_BYTES = STEPS * STEP_PAGES * PAGE_BYTES };
enum { TURNS = 2 * CROWDED_WAITS };

/* A reader misses at TURNS places of a known street, and a rival, if it takes turns with the
 * reader, at as many others. Gives the fetches that each of the reader's misses made urgent. */
static void count_urgent(struct device device, int rival_turns, uint32_t *counts)
{
	g_autofree struct prefetch_stream *streams = g_new0(struct prefetch_stream, 2);
	owned(scene) scene = scene_new(FILE_BYTES);
	struct route route;
	struct plan plan;

	scene->inputs.setup.store = scene->inputs.setup.dataset = device;
	for (uint32_t step = 0; step < STEPS; step++) {
		struct extent extent = { (uint64_t)step * STEP_PAGES, STEP_PAGES, 0 };

		scene_visit(scene, 0, trace_add_requirement(&scene->trace, &extent, 1));
	}
	owned(proposal) proposal =
		propose_fresh(&scene->inputs, PLAIN_CANDIDATE(START_DATASET_ORDER, 1));
	owned(prefetcher) prefetcher =
		prefetcher_new(proposal->workload, proposal->map, &scene->inputs.setup);

	for (int i = 0; i < 2 * TURNS; i++) {
		struct access access = { 0, 0, FILE_BYTES, (uint64_t)i * (FILE_BYTES / 2 / TURNS),
					 .size_bytes = PAGE_BYTES };

		if (i % 2 && i / 2 >= rival_turns)
			continue;
		prefetcher_forget_fetches(prefetcher);
		streams[i % 2].account.credit_bytes =
			FULL_CREDIT_BYTES; /* none of its speculative reads is used */
		prefetcher_route(prefetcher, &streams[i % 2], &access, &route, &plan);
		if (i % 2 == 0)
			counts[i / 2] = plan.urgent.count;
	}
}

Test(urgency, a_crowd_keeps_its_windows_together_until_it_has_gone)
{
	uint32_t alone[TURNS], crowded[TURNS];

	count_urgent(HDD_DEVICE, 0, alone);
	count_urgent(HDD_DEVICE, 1, crowded);
	for (int turn = 0; turn < TURNS; turn++) {
		if (turn >= 1 && turn <= CROWDED_WAITS)
			cr_assert(alone[turn] < crowded[turn] &&
					  crowded[turn] <= alone[turn] + CROWDED_FETCHES,
				  "turn %d: %u alone, %u in a crowd", turn, alone[turn],
				  crowded[turn]);
		else
			cr_assert_eq(crowded[turn], alone[turn], "turn %d", turn);
	}
}

Test(urgency, a_crowd_changes_nothing_on_a_disk_that_does_not_seek)
{
	uint32_t alone[TURNS], crowded[TURNS];

	count_urgent(CLOUD_DEVICE, 0, alone);
	count_urgent(CLOUD_DEVICE, TURNS, crowded);
	cr_assert_gt(alone[TURNS - 1], 0);
	cr_assert_arr_eq(crowded, alone, sizeof(alone));
}
