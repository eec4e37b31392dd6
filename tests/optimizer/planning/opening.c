#include "optimizer/planning/opening.h"

#include "optimizer/planning/contest.h"
#include "optimizer/planning/tuning.h"
#include "tests/optimizer/planning/scene.h"

enum { MIB = 1 << 20, BLOCK_PAGES = 16, MIB_BLOCKS = MIB / PAGE_BYTES / BLOCK_PAGES };
enum { COMMON_FILE, PRIVATE_FILE, COMMON_MIB = 24, PRIVATE_MIB = 8 };
enum { STRIDED_PAGES = 128 * MIB / PAGE_BYTES };

static void read_block(struct scene *scene, uint32_t stream, uint32_t file, uint32_t block)
{
	struct extent extent = { .file = file,
				 .first_page = (uint64_t)block * BLOCK_PAGES,
				 .page_count = BLOCK_PAGES };

	scene_visit(scene, stream, trace_add_requirement(&scene->trace, &extent, 1));
}

static void read_private_part(struct scene *scene, uint32_t stream)
{
	for (uint32_t i = 0; i < PRIVATE_MIB * MIB_BLOCKS; i++)
		read_block(scene, stream, PRIVATE_FILE, stream * PRIVATE_MIB * MIB_BLOCKS + i);
}

/* Each stream reads all over one file in an order of its own, and its own part of another. */
static struct scene *streams_with_common_ground(uint32_t stream_count)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	struct scene *scene = scene_new(1 << 30);

	for (uint32_t stream = 0; stream < stream_count; stream++) {
		for (uint32_t i = 0; i < COMMON_MIB * MIB_BLOCKS / 2; i++)
			read_block(scene, stream, COMMON_FILE,
				   g_rand_int_range(random, 0, COMMON_MIB * MIB_BLOCKS));
		read_private_part(scene, stream);
	}
	return scene;
}

static struct proposal *propose_opening(const struct scene *scene, uint64_t most_bytes)
{
	struct recipe recipe = PLAIN_RECIPE(ARRANGE_DATASET_ORDER, 1);

	recipe.opening_bytes = most_bytes;
	return propose_fresh(&scene->brief, recipe);
}

static uint64_t opening_bytes_of(const struct proposal *proposal, uint32_t file)
{
	const struct store_map *map = proposal->map;
	uint64_t bytes = 0;

	for (uint32_t i = 0; i < map->opening_count; i++) {
		for (uint32_t c = map->opening[i].first; c < map->opening[i].end; c++) {
			const struct unit *unit = &proposal->workload->units[map->copies[c].unit];

			bytes += unit->file == file ? unit->size_bytes : 0;
		}
	}
	return bytes;
}

Test(opening, is_what_the_streams_have_in_common)
{
	owned(scene) scene = streams_with_common_ground(8);
	owned(proposal) proposal = propose_opening(scene, 64 * MIB);

	cr_assert_geq(opening_bytes_of(proposal, COMMON_FILE), (COMMON_MIB - 1) * MIB);
	cr_assert_leq(opening_bytes_of(proposal, PRIVATE_FILE), MIB);
}

Test(opening, keeps_its_bound)
{
	owned(scene) scene = streams_with_common_ground(8);

	for (uint64_t most_bytes = 0; most_bytes < 32 * MIB; most_bytes += 5 * MIB) {
		owned(proposal) proposal = propose_opening(scene, most_bytes);

		cr_assert_leq(store_map_opening_bytes(proposal->map, proposal->workload),
			      most_bytes);
	}
}

Test(opening, is_empty_until_several_streams_agree)
{
	owned(scene) scene = streams_with_common_ground(3);
	owned(proposal) proposal = propose_opening(scene, 64 * MIB);

	cr_assert_eq(proposal->map->opening_count, 0);
}

static uint64_t bytes_of(const struct fetches *fetches)
{
	uint64_t bytes = 0;

	for (uint32_t i = 0; i < fetches->count; i++)
		bytes += fetches->items[i].size_bytes;
	return bytes;
}

/* A new stream reads one unit at a time. Returns the read that brought the opening, or 0. */
static int read_that_opens(const struct proposal *proposal, struct planner *planner,
			   uint32_t first_read, int read_count)
{
	g_autofree struct planner_stream *stream = g_new0(struct planner_stream, 1);
	g_autofree struct plan *plan = g_new(struct plan, 1);
	struct route route;
	int opener = 0;

	for (int read = 1; read <= read_count; read++) {
		struct access access = {
			PRIVATE_FILE, PRIVATE_FILE,
			1 << 30,      (uint64_t)(first_read + read) * PRIVATE_MIB * MIB,
			PAGE_BYTES,   false
		};

		planner_route(planner, stream, &access, &route, plan);
		if (bytes_of(&plan->urgent) <
		    store_map_opening_bytes(proposal->map, proposal->workload))
			continue;
		cr_assert_eq(opener, 0);
		opener = read;
	}
	return opener;
}

Test(opening, is_fetched_once_and_not_for_a_glance)
{
	owned(scene) scene = streams_with_common_ground(32);
	owned(proposal) proposal = propose_opening(scene, 64 * MIB);
	owned(planner) planner =
		planner_new(proposal->workload, proposal->map, &scene->brief.setup);

	cr_assert_eq(read_that_opens(proposal, planner, 0, OPENING_UNITS - 1), 0);
	cr_assert_eq(read_that_opens(proposal, planner, 10, 10), OPENING_UNITS);
	cr_assert_eq(read_that_opens(proposal, planner, 20, 10), 0);
	planner_forget_fetches(planner);
	cr_assert_eq(read_that_opens(proposal, planner, 0, 10), OPENING_UNITS);
}

Test(opening, is_not_swept_on_a_disk_that_does_not_seek)
{
	owned(scene) scene = streams_with_common_ground(32);
	owned(proposal) proposal = propose_opening(scene, 64 * MIB);

	scene->brief.setup.store = SSD_DEVICE;
	owned(planner) planner =
		planner_new(proposal->workload, proposal->map, &scene->brief.setup);

	cr_assert_gt(proposal->map->opening_count, 0);
	cr_assert_eq(read_that_opens(proposal, planner, 0, 10), 0);
}

Test(opening, spares_waiting_and_is_chosen_only_where_it_pays)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(2);
	owned(scene) common = streams_with_common_ground(12);
	owned(scene) apart = scene_new(1 << 30);
	owned(proposal) with = propose_opening(common, 64 * MIB);
	owned(proposal) without = propose_opening(common, 0);

	struct replay_result opened = scene_replay(common, with),
			     plain = scene_replay(common, without);

	cr_assert_lt(opened.seeks, plain.seeks);
	cr_assert_lt(opened.stall_s, plain.stall_s);
	cr_assert_lt(opened.bytes_read, plain.bytes_read * 1.1, "%lu bytes, against %lu",
		     opened.bytes_read, plain.bytes_read);
	cr_assert_gt(choose_recipe(&common->brief).opening_bytes, 0);
	for (int walk = 0; walk < 12; walk++)
		scene_walk(apart, random, 10, 1);
	cr_assert_eq(choose_recipe(&apart->brief).opening_bytes, 0);
}

Test(opening, is_waited_for_but_is_no_hitch)
{
	owned(scene) scene = streams_with_common_ground(12);
	owned(proposal) proposal = propose_opening(scene, 64 * MIB);
	struct replay_result result = scene_replay(scene, proposal);
	double sweeps_s = 12 * 0.5 * COMMON_MIB * MIB / HDD_DEVICE.bytes_per_s;

	cr_assert_gt(result.stall_s, sweeps_s);
	cr_assert_lt(result.hitch_s, sweeps_s / 4);
}

Test(opening, excuses_no_hitch_of_a_stream_that_never_comes_to_it)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) known = streams_with_common_ground(12);
	owned(scene) unknown = scene_new(1 << 30);
	owned(proposal) proposal = propose_opening(known, 64 * MIB);

	scene_walk(unknown, random, 3, 1);
	cr_assert_gt(scene_replay(unknown, proposal).hitch_s, 2 * HITCH_S);
}

/* Three streams in four go on through another file in order, slowly enough for guesses. */
Test(opening, leaves_out_what_guesses_bring_in_time)
{
	enum { ORDERED_FILE, SCATTERED_FILE, ORDERED_MIB = 28, SCATTERED_MIB = 56 };
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(1 << 30);

	for (uint32_t stream = 0; stream < 20; stream++) {
		for (uint32_t i = 0; i < SCATTERED_MIB * MIB_BLOCKS / 2; i++)
			read_block(scene, stream, SCATTERED_FILE,
				   g_rand_int_range(random, 0, SCATTERED_MIB * MIB_BLOCKS));
		for (uint32_t i = 0; stream % 4 && i < ORDERED_MIB * MIB_BLOCKS; i++)
			read_block(scene, stream, ORDERED_FILE, i);
	}
	owned(proposal) full = propose_opening(scene, 96 * MIB);
	owned(proposal) chosen = propose_fresh(&scene->brief, choose_recipe(&scene->brief));

	cr_assert_gt(opening_bytes_of(full, ORDERED_FILE), ORDERED_MIB / 2 * MIB);
	cr_assert_lt(opening_bytes_of(chosen, ORDERED_FILE), 2 * MIB);
	cr_assert_gt(opening_bytes_of(chosen, SCATTERED_FILE), (SCATTERED_MIB - 2) * MIB);
}

Test(opening, is_guessed_at_first_and_still_swept_for_a_stream)
{
	owned(scene) scene = streams_with_common_ground(32);
	owned(proposal) proposal = propose_opening(scene, 64 * MIB);
	owned(planner) planner =
		planner_new(proposal->workload, proposal->map, &scene->brief.setup);
	g_autofree struct plan *plan = g_new(struct plan, 1);

	planner_guess_opening(planner, plan);
	uint32_t last = plan->guesses.items[plan->guesses.count - 1].serial;

	cr_assert_eq(plan->urgent.count, 0);
	cr_assert_eq(bytes_of(&plan->guesses),
		     store_map_opening_bytes(proposal->map, proposal->workload));
	cr_assert(planner_claim(planner, plan->guesses.items[0].serial));
	cr_assert_eq(read_that_opens(proposal, planner, 0, OPENING_UNITS - 1), 0);
	cr_assert(planner_is_queued(planner, last));
	cr_assert_eq(read_that_opens(proposal, planner, 10, 10), OPENING_UNITS);
	cr_assert_not(planner_is_queued(planner, last));
	cr_assert_eq(planner_counts(planner).wasted_bytes, 0);
}

/* Counts the pushes of each page of the common file, until there are no more. Returns the pages. */
static uint32_t count_pushes(const struct planner *planner, uint32_t phase,
			     _Atomic uint64_t *progress, uint8_t *counts)
{
	struct pushes pushes;
	uint32_t page_count = 0;

	do {
		planner_push_opening(planner, COMMON_FILE, phase, progress, &pushes);
		for (struct push *push = pushes.items; push < pushes.items + pushes.count; push++) {
			cr_assert_eq(push->file, COMMON_FILE);
			for (uint32_t at = 0; at < push->size_bytes; at += PAGE_BYTES, page_count++)
				counts[(push->offset_bytes + at) / PAGE_BYTES]++;
		}
	} while (pushes.count);
	return page_count;
}

Test(opening, is_pushed_once_to_an_open_file_and_each_part_is_watched_in_turn)
{
	enum { PAGES = COMMON_MIB * MIB / PAGE_BYTES };
	owned(scene) scene = streams_with_common_ground(32);
	owned(proposal) proposal = propose_opening(scene, 64 * MIB);
	owned(planner) planner =
		planner_new(proposal->workload, proposal->map, &scene->brief.setup);
	uint8_t counts[PAGES] = { 0 };
	_Atomic uint64_t progress = 0;

	cr_assert(planner_pushes_to(planner, COMMON_FILE, 1 << 30));
	cr_assert_not(planner_pushes_to(planner, COMMON_FILE, LEAST_PUSHED_FILE_BYTES - 1));
	cr_assert_not(planner_pushes_to(planner, SCENE_FILES - 1, 1 << 30));
	for (uint32_t phase = 0; phase < WATCHED_ONE_IN; phase++) {
		cr_assert_eq(count_pushes(planner, phase, &progress, counts), 0);
		read_that_opens(proposal, planner, 0, 10);
		cr_assert_eq(count_pushes(planner, phase, &progress, counts),
			     PAGES - PAGES / WATCHED_ONE_IN);
		cr_assert_eq(count_pushes(planner, phase, &progress, counts), 0);
		planner_forget_fetches(planner);
	}
	for (uint32_t page = 0; page < PAGES; page++)
		cr_assert_eq(counts[page], WATCHED_ONE_IN - 1);
}

/* A push of what is only queued would read it out of turn, at a seek for each. */
Test(opening, is_pushed_no_further_than_it_was_swept)
{
	owned(scene) scene = streams_with_common_ground(32);
	owned(proposal) proposal = propose_opening(scene, 64 * MIB);

	scene->brief.setup.cache_bytes = COMMON_MIB * MIB;
	owned(planner) planner =
		planner_new(proposal->workload, proposal->map, &scene->brief.setup);
	g_autofree struct planner_stream *stream = g_new0(struct planner_stream, 1);
	g_autofree struct plan *plan = g_new(struct plan, 1);
	struct access beyond = { COMMON_FILE, COMMON_FILE, 1 << 30, 16 * MIB, PAGE_BYTES, true };
	uint8_t counts[COMMON_MIB * MIB / PAGE_BYTES] = { 0 };
	_Atomic uint64_t progress = 0;
	struct route route;

	read_that_opens(proposal, planner, 0, OPENING_UNITS);
	planner_route(planner, stream, &beyond, &route, plan);
	cr_assert_gt(count_pushes(planner, 0, &progress, counts), 0);
	uint32_t queued_count = 0;

	for (uint32_t i = 0; i < plan->guesses.count; i++) {
		const struct fetch *fetch = &plan->guesses.items[i];
		uint32_t copy = proposal->map->first_in_segment[fetch->container];

		if (!planner_is_queued(planner, fetch->serial))
			continue;
		while (proposal->map->copies[copy].offset_bytes < fetch->offset_bytes)
			copy++;
		const struct unit *unit =
			&proposal->workload->units[proposal->map->copies[copy].unit];

		if (unit->file != COMMON_FILE)
			continue;
		cr_assert_eq(counts[unit->offset_bytes / PAGE_BYTES], 0);
		queued_count++;
	}
	cr_assert_gt(queued_count, 0);
}

Test(opening, spares_more_waiting_where_it_may_be_pushed)
{
	owned(scene) scene = streams_with_common_ground(12);
	owned(proposal) proposal = propose_opening(scene, 64 * MIB);
	struct replay_result pushed = scene_replay(scene, proposal);

	scene->brief.setup.may_push = false;
	cr_assert_lt(pushed.stall_s, scene_replay(scene, proposal).stall_s * 0.95);
}

/* The opening of the layout that follows one with the common file as its opening. */
static uint64_t next_opening_bytes(struct scene *later, bool knows_of_pushes)
{
	owned(scene) earlier = streams_with_common_ground(8);
	owned(proposal) first = propose_opening(earlier, 64 * MIB);
	struct standing standing = { first->workload, first->map, (uint32_t[]){ 0, 1, 2 }, NULL,
				     NULL };
	g_autoptr(GArray) pushed = standing_pushed_units(&later->brief, &standing);

	later->brief.pushed = knows_of_pushes ? pushed : NULL;
	owned(proposal) next = propose_fresh(&later->brief, choose_recipe(&later->brief));

	later->brief.pushed = NULL;
	return opening_bytes_of(next, COMMON_FILE);
}

/* After 4 streams that were seen whole, 28 of which only so many reads of the common file are. */
static struct scene *streams_that_were_pushed_to(uint32_t seen_reads)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(3);
	struct scene *scene = streams_with_common_ground(4);

	for (uint32_t stream = 4; stream < 32; stream++) {
		for (uint32_t i = 0; i < seen_reads; i++)
			read_block(scene, stream, COMMON_FILE,
				   g_rand_int_range(random, 0, COMMON_MIB * MIB_BLOCKS));
		read_private_part(scene, stream);
	}
	return scene;
}

Test(opening, outlasts_the_holes_that_it_makes_in_the_history_but_not_its_use)
{
	owned(scene) sampled =
		streams_that_were_pushed_to(COMMON_MIB * MIB_BLOCKS / 2 / WATCHED_ONE_IN);
	owned(scene) unused = streams_that_were_pushed_to(0);

	cr_assert_eq(next_opening_bytes(sampled, false), 0);
	cr_assert_geq(next_opening_bytes(sampled, true), (COMMON_MIB - 3) * MIB);
	cr_assert_eq(next_opening_bytes(unused, true), 0);
}

Test(opening, that_is_pushed_keeps_the_least_size_that_holds_it)
{
	static const double pushed_shares[] = { 0.1, 0.3, 0.8 }, kept_shares[] = { 0.25, 0.75, 1 };
	owned(scene) scene = streams_that_were_pushed_to(0);
	g_autoptr(GArray) pushed = g_array_new(FALSE, FALSE, sizeof(struct unit));
	double full_bytes = opening_bound_bytes(&scene->brief.setup);
	struct unit unit = { .size_bytes = MAX_UNIT_BYTES, .file = COMMON_FILE };

	scene->brief.pushed = pushed;
	for (size_t i = 0; i < G_N_ELEMENTS(pushed_shares); i++) {
		while (unit.offset_bytes < full_bytes * pushed_shares[i]) {
			g_array_append_val(pushed, unit);
			unit.offset_bytes += unit.size_bytes;
		}
		cr_assert_float_eq(choose_recipe(&scene->brief).opening_bytes,
				   full_bytes * kept_shares[i], 2);
	}
}

static void add_strided(struct scene *scene, uint32_t file, uint32_t stride_pages,
			uint32_t page_count)
{
	struct extent extent = { .file = file, .page_count = page_count };

	for (; extent.first_page < STRIDED_PAGES; extent.first_page += stride_pages)
		trace_add_requirement(&scene->trace, &extent, 1);
}

/* On an SSD. Each stream reads the common file in single pages, and another in large pieces. */
static struct scene *streams_of_small_and_large_reads(void)
{
	struct scene *scene = scene_new(1 << 30);

	scene->brief.setup.dataset = scene->brief.setup.store = SSD_DEVICE;
	add_strided(scene, COMMON_FILE, BLOCK_PAGES, 1);
	add_strided(scene, PRIVATE_FILE, PRIVATE_MIB * MIB / PAGE_BYTES, MIB / PAGE_BYTES);
	for (uint32_t stream = 0; stream < 8; stream++)
		for (uint32_t r = 0; r < trace_requirement_count(&scene->trace); r++)
			scene_visit(scene, stream, r);
	return scene;
}

Test(opening, on_an_ssd_is_what_is_read_in_small_pieces_and_only_for_pushing)
{
	owned(scene) scene = streams_of_small_and_large_reads();
	owned(proposal) proposal = propose_fresh(&scene->brief, choose_recipe(&scene->brief));

	cr_assert_geq(opening_bytes_of(proposal, COMMON_FILE), 7 * MIB);
	cr_assert_leq(opening_bytes_of(proposal, PRIVATE_FILE), MIB);
	scene->brief.setup.may_push = false;
	cr_assert_eq(choose_recipe(&scene->brief).opening_bytes, 0);
}

Test(opening, on_an_ssd_is_pushed_batch_by_batch_and_holds_up_no_reader)
{
	owned(scene) scene = streams_of_small_and_large_reads();
	owned(proposal) proposal = propose_opening(scene, 64 * MIB);
	owned(planner) planner =
		planner_new(proposal->workload, proposal->map, &scene->brief.setup);
	g_autofree uint8_t *counts = g_new0(uint8_t, STRIDED_PAGES);
	uint64_t opening_pages = opening_bytes_of(proposal, COMMON_FILE) / PAGE_BYTES;
	_Atomic uint64_t progress = 0;

	cr_assert_gt(opening_pages, 3 * MAX_PLANNED_PUSHES);
	cr_assert_eq(read_that_opens(proposal, planner, 0, 10), 0);
	cr_assert_eq(count_pushes(planner, 0, &progress, counts),
		     opening_pages - opening_pages / WATCHED_ONE_IN);
	for (uint32_t page = 0; page < STRIDED_PAGES; page++)
		cr_assert_leq(counts[page], 1);
}

Test(opening, fits_one_plan_at_its_full_size)
{
	const struct device devices[] = { HDD_DEVICE, SSD_DEVICE };
	g_autofree struct plan *plan = g_new(struct plan, 1);
	owned(scene) scene = scene_new(1 << 30);

	for (uint32_t block = 0; block < 100 * MIB_BLOCKS; block++)
		read_block(scene, 0, COMMON_FILE, block);
	owned(proposal) proposal = propose_opening(scene, 0);

	proposal->map->opening = g_new(struct copy_run, 1);
	proposal->map->opening[0] = (struct copy_run){ 0, proposal->map->copy_count };
	proposal->map->opening_count = 1;
	for (size_t i = 0; i < G_N_ELEMENTS(devices); i++) {
		struct planner_setup setup = { devices[i], devices[i], 256 * MIB, true };
		owned(planner) planner = planner_new(proposal->workload, proposal->map, &setup);

		planner_guess_opening(planner, plan);
		cr_assert_float_eq(bytes_of(&plan->guesses), opening_bound_bytes(&setup), MIB);
	}
}
