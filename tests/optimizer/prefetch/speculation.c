#include "optimizer/prefetch/issue.h"
#include "tests/optimizer/scene.h"

enum { FILE_BYTES = 1 << 30, STEP_PAGES = 512, RUN_COUNT = 12, THINKING_NS = 5000000 };

/* Each run goes from file 0 to file 2. On the way every third reads in file 1, and the others
 * elsewhere in file 0. */
static struct scene *runs_with_a_detour(void)
{
	static const struct extent start = { 0, STEP_PAGES, 0 }, usual = { 100000, STEP_PAGES, 0 },
				   detour = { 0, STEP_PAGES, 1 }, end = { 0, STEP_PAGES, 2 };
	struct scene *scene = scene_new(FILE_BYTES);

	for (uint32_t run = 0; run < RUN_COUNT; run++) {
		const struct extent steps[] = { start, run % 3 ? usual : detour, end };

		for (size_t i = 0; i < G_N_ELEMENTS(steps); i++)
			scene_visit(scene, run, trace_add_requirement(&scene->trace, &steps[i], 1));
	}
	return scene;
}

/* The files of the windows that a miss at the start queues, as digits in their order. */
static char *files_queued(bool has_rival, int64_t idle_ns)
{
	g_autofree struct prefetch_stream *streams = g_new0(struct prefetch_stream, 2);
	owned(scene) scene = runs_with_a_detour();
	owned(proposal) proposal = propose_fresh(
		&scene->inputs, (struct candidate){ .redundancy = 1, .stores = STORE_NOTHING });
	owned(prefetcher) prefetcher =
		prefetcher_new(proposal->workload, proposal->map, &scene->inputs.setup);
	GString *files = g_string_new("");
	struct route route;
	struct plan plan;

	for (int turn = 0; turn < 3; turn++) {
		prefetcher_forget_fetches(prefetcher);
		prefetcher_route(prefetcher, &streams[has_rival && turn == 1],
				 &(struct access){ 0, 0, FILE_BYTES, 0, .size_bytes = PAGE_BYTES,
						   .idle_ns = idle_ns },
				 &route, &plan);
	}
	for (uint32_t i = 0; i < plan.speculative.count; i++)
		if (!plan.speculative.items[i].continues)
			g_string_append_printf(files, "%u", plan.speculative.items[i].container);
	return g_string_free(files, FALSE);
}

Test(speculation, a_doubtful_window_waits_behind_a_likely_one_that_is_needed_later)
{
	g_autofree char *files = files_queued(false, THINKING_NS);

	cr_assert_str_eq(files, "0021");
}

Test(speculation, a_crowd_gets_no_doubtful_windows)
{
	g_autofree char *files = files_queued(true, THINKING_NS);

	cr_assert_str_eq(files, "002");
}

Test(speculation, nor_does_a_reader_that_never_stops_to_think)
{
	g_autofree char *files = files_queued(false, 0);

	cr_assert_str_eq(files, "002");
}
