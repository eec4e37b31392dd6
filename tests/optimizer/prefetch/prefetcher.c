#include "optimizer/prefetch/state.h"
#include "tests/optimizer/scene.h"

static const struct candidate chains = { .start = START_CHAINS, .redundancy = 1 };

static void assert_route_is_right(const struct proposal *proposal,
				  const struct prefetcher *prefetcher, const struct access *access,
				  const struct route *route)
{
	uint64_t at = access->offset_bytes;

	for (const struct piece *piece = route->pieces; piece < route->pieces + route->piece_count;
	     at += piece++->size_bytes) {
		cr_assert_eq(piece->offset_bytes, at);
		cr_assert(!prefetcher_is_queued(prefetcher, piece->serial),
			  "a reader waits for a queued fetch");
		if (piece->copy == NONE)
			continue;
		const struct copy *copy = &proposal->map->copies[piece->copy];
		const struct unit *unit = &proposal->workload->units->at[copy->unit];

		cr_assert_eq(unit->file, access->file);
		cr_assert_leq(unit->offset_bytes, at);
		cr_assert_geq(unit_end(unit), at + piece->size_bytes);
		cr_assert(!prefetcher->segment_lost[copy->segment]);
	}
	cr_assert_eq(at, access->offset_bytes + access->size_bytes);
}

static void assert_fetches_exist(const struct scene *scene, const struct proposal *proposal,
				 const struct fetches *fetches)
{
	for (const struct fetch *fetch = fetches->items; fetch < fetches->items + fetches->count;
	     fetch++)
		cr_assert_leq(fetch->offset_bytes + fetch->size_bytes,
			      fetch->in_store
				      ? store_map_segment_bytes(proposal->map, fetch->container)
				      : scene->file_bytes[0]);
}

Test(prefetcher, routes_any_read_to_its_own_bytes_within_the_cache)
{
	for (int seed = 0; seed < 18; seed++) {
		g_autoptr(GRand) random = g_rand_new_with_seed(seed);
		owned(scene) scene = scene_new((4 << 20) + 100);
		g_autofree struct prefetch_stream *streams = g_new0(struct prefetch_stream, 2);
		struct route route;
		struct plan plan;

		scene_walk(scene, random, 30, 3);
		scene->inputs.setup.cache_bytes = (uint64_t)seed << 20;
		scene->inputs.room_bytes = seed % 2 ? 4 << 20 : 1 << 30;
		owned(proposal) proposal = propose_fresh(
			&scene->inputs,
			(struct candidate){ seed % START_COUNT, 2, .moves_freely = seed >= 12 });
		owned(prefetcher) prefetcher =
			prefetcher_new(proposal->workload, proposal->map, &scene->inputs.setup);

		for (int i = 0; i < 600; i++) {
			struct access access = { .file = g_rand_int_range(random, 0, SCENE_FILES),
						 .file_bytes = scene->file_bytes[0] };

			access.file_key = access.file;
			access.offset_bytes = g_rand_int_range(random, 0, access.file_bytes);
			access.size_bytes =
				g_rand_int_range(random, 1, i % 50 ? 20000 : MAX_ROUTED_BYTES);
			access.size_bytes =
				MIN(access.size_bytes, access.file_bytes - access.offset_bytes);
			if (i == 500)
				prefetcher_lose_segment(prefetcher, 0);
			prefetcher_route(prefetcher, &streams[i % 2], &access, &route, &plan);
			assert_route_is_right(proposal, prefetcher, &access, &route);
			assert_fetches_exist(scene, proposal, &plan.urgent);
			assert_fetches_exist(scene, proposal, &plan.speculative);
			struct prefetch_counts counts = prefetcher_counts(prefetcher);

			/* The rest of a unit that is being read has to be fetched in any case. */
			cr_assert_leq(counts.fetched_bytes - counts.used_bytes -
					      counts.wasted_bytes,
				      MAX(scene->inputs.setup.cache_bytes, 2 * USUAL_UNIT_BYTES));
		}
	}
}

Test(prefetcher, a_known_walk_takes_a_few_sweeps)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(1 << 30);

	scene_walk(scene, random, 40, 2);
	owned(proposal) proposal = propose_fresh(&scene->inputs, chains);
	struct simulated bare = scene_simulate(scene, NULL),
			 planned = scene_simulate(scene, proposal);

	cr_assert_lt(planned.seeks, bare.seeks / 40);
	cr_assert_lt(planned.bytes_read, bare.bytes_read * 1.1);
}

static struct simulated simulate_untrained(struct scene *scene)
{
	struct simulation simulation = inputs_simulation(&scene->inputs, UINT32_MAX);
	owned(workload) nothing = inputs_learn(&scene->inputs, 0, 0, NULL);
	owned(store_map) map = store_map_empty(nothing->units);

	return simulate(&simulation, &(struct mounted_layout){ nothing, .map = map });
}

Test(prefetcher, random_reads_are_not_read_around)
{
	for (uint32_t steps = 1; steps <= 81; steps *= 3) {
		g_autoptr(GRand) random = g_rand_new_with_seed(1);
		owned(scene) scene = scene_new(UINT64_C(4) << 30);

		scene_walk(scene, random, steps, 1);
		cr_assert_lt(simulate_untrained(scene).stall_s,
			     scene_simulate(scene, NULL).stall_s * 1.005, "%u steps", steps);
	}
}

Test(prefetcher, clustered_reads_are_read_around_from_the_first_day)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(4 << 20);

	scene_walk(scene, random, 20, 1);
	cr_assert_lt(simulate_untrained(scene).stall_s, scene_simulate(scene, NULL).stall_s / 5);
}

/* Of a run that reads one region once in so many reads, and else from all over. */
static struct simulated simulate_busy_region(int one_in, int read_count)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(UINT64_C(64) << 30);

	for (int i = 0; i < read_count; i++) {
		int page_count = i % one_in ? 16 << 20 : (16 << 20) / PAGE_BYTES;
		struct extent extent = { g_rand_int_range(random, 0, page_count), 1, 0 };

		scene_visit(scene, 0, trace_add_requirement(&scene->trace, &extent, 1));
	}
	return simulate_untrained(scene);
}

Test(prefetcher, a_region_is_read_whole_once_its_misses_have_cost_as_much)
{
	struct simulated before = simulate_busy_region(4, 4 * 16),
			 after = simulate_busy_region(4, 4 * 17);

	cr_assert_eq(before.bytes_read, 4 * 16 * PAGE_BYTES);
	cr_assert_float_eq((double)after.bytes_read, 16 << 20, 1 << 20, "%lu", after.bytes_read);
}

Test(prefetcher, no_region_is_read_whole_that_the_cache_would_lose_before_it_had_paid)
{
	cr_assert_lt(simulate_busy_region(40, 40 * 50).bytes_read, 16 << 20);
}

Test(prefetcher, backs_off_when_its_speculative_reads_go_unused)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(UINT64_C(7) << 30);

	scene_walk(scene, random, 3000, 1);
	owned(proposal) proposal =
		propose_fresh(&scene->inputs, PLAIN_CANDIDATE(START_FIRST_TOUCH, 1));

	/* Each read now looks like a step of the walk, and the rest of it never comes. */
	g_array_set_size(scene->trace.visits, 0);
	for (int i = 0; i < 3000; i++) {
		uint32_t count;
		struct extent extent = *trace_extents(&scene->trace, i * 1999 % 3000, &count);

		scene_visit(scene, 0, trace_add_requirement(&scene->trace, &extent, 1));
	}
	cr_assert_lt(scene_simulate(scene, proposal).stall_s,
		     scene_simulate(scene, NULL).stall_s * 1.1);
}

static bool is_foreseen(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			const struct workload *workload, uint32_t read)
{
	const struct unit *unit = &workload->units->at[workload->reads[read]];
	struct access access = { unit->file, unit->file, 1 << 30, unit->offset_bytes,
				 .size_bytes = unit->size_bytes };
	struct route route;
	struct plan plan;

	prefetcher_route(prefetcher, stream, &access, &route, &plan);
	return route.pieces[0].foreseen;
}

Test(prefetcher, forgets_its_fetches_after_many_losses_but_not_after_a_few)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	g_autofree struct prefetch_stream *stream = g_new0(struct prefetch_stream, 1);
	owned(scene) scene = scene_new(1 << 30);
	uint32_t read = 0;

	scene_walk(scene, random, 12, 2);
	owned(proposal) proposal =
		propose_fresh(&scene->inputs, PLAIN_CANDIDATE(START_FIRST_TOUCH, 1));
	owned(prefetcher) prefetcher =
		prefetcher_new(proposal->workload, proposal->map, &scene->inputs.setup);

	cr_assert(!is_foreseen(prefetcher, stream, proposal->workload, read++));
	for (; read < 200; read++) {
		if (read % 10 == 0)
			prefetcher_note_loss(prefetcher, 1);
		cr_assert(is_foreseen(prefetcher, stream, proposal->workload, read), "read %u",
			  read);
	}
	for (int i = 0; i < 10; i++)
		prefetcher_note_loss(prefetcher, 1);
	cr_assert(!is_foreseen(prefetcher, stream, proposal->workload, read++));

	/* From then on, one is enough. */
	for (; read < 280; read++)
		cr_assert(is_foreseen(prefetcher, stream, proposal->workload, read), "read %u",
			  read);
	prefetcher_note_loss(prefetcher, 1);
	cr_assert(!is_foreseen(prefetcher, stream, proposal->workload, read));
}

Test(prefetcher, looking_ahead_replaces_the_speculative_reads_but_not_a_window_that_has_begun)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	g_autofree struct prefetch_stream *stream = g_new0(struct prefetch_stream, 1);
	owned(scene) scene = scene_new(1 << 30);
	struct route route;
	struct plan first, second;

	scene_walk(scene, random, 100, 2);
	owned(proposal) proposal =
		propose_fresh(&scene->inputs, PLAIN_CANDIDATE(START_FIRST_TOUCH, 1));
	owned(prefetcher) prefetcher =
		prefetcher_new(proposal->workload, proposal->map, &scene->inputs.setup);
	const struct unit *unit = &proposal->workload->units->at[proposal->workload->reads[0]];

	prefetcher_route(prefetcher, stream,
			 &(struct access){ unit->file, unit->file, 1 << 30, unit->offset_bytes,
					   .size_bytes = unit->size_bytes },
			 &route, &first);
	stream->units_since_plan = UINT32_MAX;
	cr_assert(prefetcher_look_ahead(prefetcher, stream, &second));
	uint32_t begun = 1; /* the miss's own fetch comes first */

	while (begun < first.speculative.count && first.speculative.items[begun].continues)
		begun++;
	cr_assert(1 < begun && begun < first.speculative.count);
	for (uint32_t i = 1; i < first.speculative.count; i++)
		cr_assert_eq(prefetcher_is_queued(prefetcher, first.speculative.items[i].serial),
			     i < begun);
	cr_assert_eq(second.speculative.items[0].offset_bytes,
		     first.speculative.items[begun].offset_bytes);
}

/* Four walks of a hundred frames withdraw about so many. */
Test(prefetcher, withdrawn_speculative_reads_do_not_push_out_what_was_fetched)
{
	enum { WITHDRAWN = 40000 };
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	g_autofree struct prefetch_stream *stream = g_new0(struct prefetch_stream, 1);
	owned(scene) scene = scene_new(1 << 30);
	struct plan plan;

	scene_walk(scene, random, 100, 2);
	owned(proposal) proposal =
		propose_fresh(&scene->inputs, PLAIN_CANDIDATE(START_FIRST_TOUCH, 1));
	owned(prefetcher) prefetcher =
		prefetcher_new(proposal->workload, proposal->map, &scene->inputs.setup);

	cr_assert(!is_foreseen(prefetcher, stream, proposal->workload, 0));
	for (uint32_t count = 0; count < WITHDRAWN; count += plan.speculative.count) {
		stream->units_since_plan = UINT32_MAX;
		cr_assert(prefetcher_look_ahead(prefetcher, stream, &plan));
		cr_assert(plan.speculative.count > 0 && plan.expired.count == 0, "after %u", count);
	}
	cr_assert(is_foreseen(prefetcher, stream, proposal->workload, 1));
}

/* Returns the urgent fetches that had been queued. `file_of` is by serial. */
static uint32_t check_urgent_files(const struct plan *plan, uint32_t file, uint32_t *file_of)
{
	uint32_t queued_count = 0;

	for (uint32_t i = 0; i < plan->speculative.count; i++)
		file_of[plan->speculative.items[i].serial % LIVE_FETCHES] =
			plan->speculative.items[i].container + 1;
	for (uint32_t i = 0; i < plan->urgent.count; i++) {
		uint32_t queued = file_of[plan->urgent.items[i].serial % LIVE_FETCHES];
		bool is_other = queued && queued - 1 != file;

		cr_assert_eq(plan->urgent.items[i].container, is_other ? queued - 1 : NONE);
		queued_count += queued != 0;
	}
	return queued_count;
}

Test(prefetcher, without_a_store_an_urgent_fetch_names_its_file_unless_that_is_being_read)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	g_autofree struct prefetch_stream *stream = g_new0(struct prefetch_stream, 1);
	g_autofree uint32_t *file_of = g_new0(uint32_t, LIVE_FETCHES);
	owned(scene) scene = scene_new(32 << 20);
	uint32_t queued_count = 0;
	struct route route;
	struct plan plan;

	scene_walk(scene, random, 40, 2);
	owned(workload) workload = inputs_learn(&scene->inputs, scene->trace.visits->len, 0, NULL);
	owned(store_map) map = store_map_empty(workload->units);
	owned(prefetcher) prefetcher = prefetcher_new(workload, map, &scene->inputs.setup);

	for (uint32_t read = 0; read < workload->first_read[workload->requirement_count]; read++) {
		const struct unit *unit = &workload->units->at[workload->reads[read]];

		prefetcher_route(prefetcher, stream,
				 &(struct access){ unit->file, unit->file, 32 << 20,
						   unit->offset_bytes,
						   .size_bytes = unit->size_bytes },
				 &route, &plan);
		queued_count += check_urgent_files(&plan, unit->file, file_of);
	}
	cr_assert_gt(queued_count, 0);
}

/* One small file in twenty was read, and the store has them all. A new run reads a row of others.
 */
Test(prefetcher, a_miss_among_unread_copies_takes_its_neighbours_along)
{
	enum { FILES = 400, ROW = 19 };
	uint64_t bytes[FILES];
	owned(scene) scene = scene_new(0);

	for (uint32_t file = 0; file < FILES; file++)
		bytes[file] = 2 * PAGE_BYTES;
	scene->inputs.files = (struct file_tree){ FILES, bytes, NULL };
	for (uint32_t file = 0; file < FILES; file += ROW + 1)
		scene_visit(
			scene, 0,
			trace_add_requirement(&scene->trace, &(struct extent){ 0, 2, file }, 1));
	owned(proposal) proposal = propose_fresh(
		&scene->inputs, (struct candidate){ .redundancy = 1, .sibling_share = ROW });

	g_array_set_size(scene->trace.visits, 0);
	for (uint32_t i = 0; i < ROW; i++)
		scene_visit(scene, 1,
			    trace_add_requirement(&scene->trace,
						  &(struct extent){ 0, 2, 201 + i * 7 % ROW }, 1));
	cr_assert_lt(scene_simulate(scene, proposal).stall_s, 3 * HDD_DEVICE.latency_s);
}
