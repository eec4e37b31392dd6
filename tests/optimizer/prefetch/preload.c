#include "optimizer/layout/hot_set.h"

#include "optimizer/prefetch/issue.h"
#include "optimizer/select/selection.h"
#include "tests/optimizer/scene.h"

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

static struct proposal *propose_preload(const struct scene *scene, uint64_t most_bytes)
{
	struct candidate candidate = PLAIN_CANDIDATE(START_DATASET_ORDER, 1);

	candidate.preload_bytes = most_bytes;
	return propose_fresh(&scene->inputs, candidate);
}

static uint64_t preload_bytes_of(const struct proposal *proposal, uint32_t file)
{
	const struct store_map *map = proposal->map;
	uint64_t bytes = 0;

	for (uint32_t i = 0; i < map->preload_count; i++) {
		for (uint32_t c = map->preload[i].first; c < map->preload[i].end; c++) {
			const struct unit *unit =
				&proposal->workload->units->at[map->copies[c].unit];

			bytes += unit->file == file ? unit->size_bytes : 0;
		}
	}
	return bytes;
}

Test(preload, is_what_the_streams_have_in_common)
{
	owned(scene) scene = streams_with_common_ground(8);
	owned(proposal) proposal = propose_preload(scene, 64 * MIB);

	cr_assert_geq(preload_bytes_of(proposal, COMMON_FILE), (COMMON_MIB - 1) * MIB);
	cr_assert_leq(preload_bytes_of(proposal, PRIVATE_FILE), MIB);
}

Test(preload, can_be_all_that_is_stored)
{
	owned(scene) scene = streams_with_common_ground(8);
	struct candidate candidate = COPYING_CANDIDATE(2);

	candidate.preload_bytes = 64 * MIB;
	candidate.stores = STORE_PRELOAD_SET;
	owned(proposal) proposal = propose_fresh(&scene->inputs, candidate);

	cr_assert_gt(proposal->write_bytes, COMMON_MIB / 2 * MIB);
	cr_assert_eq(store_map_preload_bytes(proposal->map), proposal->write_bytes);
	cr_assert_eq(store_map_unique_bytes(proposal->map), proposal->write_bytes);
}

/* The program starts while the set is on its way. Both files lie in one folder. */
Test(preload, waits_for_the_metadata_walk_and_is_not_cut_up_by_lookups)
{
	enum { RUNS = 8, FOLDER = 2, METADATA_READS = 4 };
	const struct file_node nodes[SCENE_FILES] = { { 900000, 0, FOLDER },
						      { 800000, 0, FOLDER },
						      { 2, PAGE_BYTES, NONE } };
	owned(scene) scene = streams_with_common_ground(RUNS);

	scene->inputs.files.nodes = nodes;
	for (uint32_t v = 0; v < scene->trace.visits->len; v++)
		g_array_index(scene->trace.visits, struct visit, v).pause_us = 50000;
	owned(proposal) proposal = propose_preload(scene, 64 * MIB);
	struct simulation simulation = inputs_simulation(&scene->inputs, UINT32_MAX);
	struct mounted_layout served = { proposal->workload, .map = proposal->map };
	uint64_t seeks = simulate(&simulation, &served).seeks;

	simulation.is_immutable = true;
	uint64_t lookup_seeks = seeks - simulate(&simulation, &served).seeks;

	/* The set may have begun before the walk, and then has to seek back once. */
	cr_assert_geq(lookup_seeks, RUNS * METADATA_READS);
	cr_assert_leq(lookup_seeks, RUNS * (METADATA_READS + 1), "%lu", lookup_seeks);
}

Test(preload, keeps_its_bound)
{
	owned(scene) scene = streams_with_common_ground(8);

	for (uint64_t most_bytes = 0; most_bytes < 32 * MIB; most_bytes += 5 * MIB) {
		owned(proposal) proposal = propose_preload(scene, most_bytes);

		cr_assert_leq(store_map_preload_bytes(proposal->map), most_bytes);
	}
}

Test(preload, is_empty_until_several_streams_agree)
{
	owned(scene) scene = streams_with_common_ground(3);
	owned(proposal) proposal = propose_preload(scene, 64 * MIB);

	cr_assert_eq(proposal->map->preload_count, 0);
}

static uint64_t bytes_of(const struct fetches *fetches)
{
	uint64_t bytes = 0;

	for (uint32_t i = 0; i < fetches->count; i++)
		bytes += fetches->items[i].size_bytes;
	return bytes;
}

/* A new stream reads one unit at a time. Returns the read that brought the preload set, or 0. */
static int read_that_opens(const struct proposal *proposal, struct prefetcher *prefetcher,
			   uint32_t first_read, int read_count)
{
	g_autofree struct prefetch_stream *stream = g_new0(struct prefetch_stream, 1);
	g_autofree struct plan *plan = g_new(struct plan, 1);
	struct route route;
	int opener = 0;

	for (int read = 1; read <= read_count; read++) {
		struct access access = { PRIVATE_FILE, PRIVATE_FILE, 1 << 30,
					 (uint64_t)(first_read + read) * PRIVATE_MIB * MIB,
					 .size_bytes = PAGE_BYTES };

		prefetcher_route(prefetcher, stream, &access, &route, plan);
		if (bytes_of(&plan->urgent) < store_map_preload_bytes(proposal->map))
			continue;
		cr_assert_eq(opener, 0);
		opener = read;
	}
	return opener;
}

Test(preload, is_fetched_once_and_not_for_a_glance)
{
	owned(scene) scene = streams_with_common_ground(32);
	owned(proposal) proposal = propose_preload(scene, 64 * MIB);
	struct tuning tuning = { 0 };

	/* The sweep would leave out what that had queued. */
	tuning_edit(&tuning, &speculation_policy.about)->is_off = true;
	scene->inputs.setup.tuning = &tuning;
	owned(prefetcher) prefetcher =
		prefetcher_new(proposal->workload, proposal->map, &scene->inputs.setup);

	cr_assert_eq(read_that_opens(proposal, prefetcher, 0, PRELOAD_UNITS - 1), 0);
	cr_assert_eq(read_that_opens(proposal, prefetcher, 10, 10), PRELOAD_UNITS);
	cr_assert_eq(read_that_opens(proposal, prefetcher, 20, 10), 0);
	prefetcher_forget_fetches(prefetcher);
	cr_assert_eq(read_that_opens(proposal, prefetcher, 0, 10), PRELOAD_UNITS);
}

Test(preload, is_not_swept_on_a_disk_that_does_not_seek)
{
	owned(scene) scene = streams_with_common_ground(32);
	owned(proposal) proposal = propose_preload(scene, 64 * MIB);

	scene->inputs.setup.store = SSD_DEVICE;
	owned(prefetcher) prefetcher =
		prefetcher_new(proposal->workload, proposal->map, &scene->inputs.setup);

	cr_assert_gt(proposal->map->preload_count, 0);
	cr_assert_eq(read_that_opens(proposal, prefetcher, 0, 10), 0);
}

Test(preload, spares_waiting_and_is_chosen_only_where_it_pays)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(2);
	owned(scene) common = streams_with_common_ground(12);
	owned(scene) apart = scene_new(1 << 30);
	owned(proposal) with = propose_preload(common, 64 * MIB);
	owned(proposal) without = propose_preload(common, 0);

	struct simulated opened = scene_simulate(common, with),
			 plain = scene_simulate(common, without);

	cr_assert_lt(opened.seeks, plain.seeks);
	cr_assert_lt(opened.stall_s, plain.stall_s);
	cr_assert_lt(opened.bytes_read, plain.bytes_read * 1.1, "%lu bytes, against %lu",
		     opened.bytes_read, plain.bytes_read);
	cr_assert_gt(select_candidate(&common->inputs).preload_bytes, 0);
	for (int walk = 0; walk < 12; walk++)
		scene_walk(apart, random, 10, 1);
	cr_assert_eq(select_candidate(&apart->inputs).preload_bytes, 0);
}

Test(preload, is_waited_for)
{
	owned(scene) scene = streams_with_common_ground(12);
	owned(proposal) proposal = propose_preload(scene, 64 * MIB);
	struct simulated result = scene_simulate(scene, proposal);
	double sweeps_s = 12 * 0.5 * COMMON_MIB * MIB / HDD_DEVICE.bytes_per_s;

	cr_assert_gt(result.stall_s, sweeps_s);
}

/* Three streams in four go on through another file in order, slowly enough for speculative
 * reads. */
Test(preload, leaves_out_what_speculative_reads_bring_in_time)
{
	enum { ORDERED_FILE, SCATTERED_FILE, ORDERED_MIB = 28, SCATTERED_MIB = 56 };
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(scene) scene = scene_new(1 << 30);

	for (uint32_t stream = 0; stream < 20; stream++) {
		for (uint32_t i = 0; i < SCATTERED_MIB * MIB_BLOCKS / 2; i++)
			read_block(scene, stream, SCATTERED_FILE,
				   g_rand_int_range(random, 0, SCATTERED_MIB * MIB_BLOCKS));
		for (uint32_t i = 1; i <= SCATTERED_MIB * MIB_BLOCKS / 2; i++)
			g_array_index(scene->trace.visits, struct visit,
				      scene->trace.visits->len - i)
				.pause_us = 2000;
		for (uint32_t i = 0; stream % 4 && i < ORDERED_MIB * MIB_BLOCKS; i++)
			read_block(scene, stream, ORDERED_FILE, i);
	}
	owned(proposal) full = propose_preload(scene, 96 * MIB);
	owned(proposal) chosen = propose_fresh(&scene->inputs, select_candidate(&scene->inputs));

	cr_assert_gt(preload_bytes_of(full, ORDERED_FILE), ORDERED_MIB / 2 * MIB);
	cr_assert_leq(preload_bytes_of(chosen, ORDERED_FILE), 2 * MIB);
	cr_assert_gt(preload_bytes_of(chosen, SCATTERED_FILE), (SCATTERED_MIB - 2) * MIB);
}

Test(preload, is_speculated_at_first_and_still_swept_for_a_stream)
{
	owned(scene) scene = streams_with_common_ground(32);
	owned(proposal) proposal = propose_preload(scene, 64 * MIB);
	owned(prefetcher) prefetcher =
		prefetcher_new(proposal->workload, proposal->map, &scene->inputs.setup);
	g_autofree struct plan *plan = g_new(struct plan, 1);

	prefetcher_plan_mount(prefetcher, plan);
	uint32_t last = plan->speculative.items[plan->speculative.count - 1].serial;

	cr_assert_eq(plan->urgent.count, 0);
	cr_assert_eq(bytes_of(&plan->speculative), store_map_preload_bytes(proposal->map));
	cr_assert(prefetcher_claim(prefetcher, plan->speculative.items[0].serial));
	cr_assert_eq(read_that_opens(proposal, prefetcher, 0, PRELOAD_UNITS - 1), 0);
	cr_assert(prefetcher_is_queued(prefetcher, last));
	cr_assert_eq(read_that_opens(proposal, prefetcher, 10, 10), PRELOAD_UNITS);
	cr_assert_not(prefetcher_is_queued(prefetcher, last));
	cr_assert_eq(prefetcher_counts(prefetcher).wasted_bytes, 0);
}

/* Counts how often each page of the common file is populated, until there are no more. Returns the
 * pages. */
static uint32_t count_populated(const struct prefetcher *prefetcher, uint32_t phase,
				_Atomic uint64_t *progress, uint8_t *counts)
{
	struct file_ranges ranges;
	uint32_t page_count = 0;

	do {
		prefetcher_populate_preload(prefetcher, COMMON_FILE, phase, progress, &ranges);
		for (struct file_range *range = ranges.items; range < ranges.items + ranges.count;
		     range++) {
			cr_assert_eq(range->file, COMMON_FILE);
			for (uint32_t at = 0; at < range->size_bytes;
			     at += PAGE_BYTES, page_count++)
				counts[(range->offset_bytes + at) / PAGE_BYTES]++;
		}
	} while (ranges.count);
	return page_count;
}

Test(preload, is_populated_once_to_an_open_file_and_each_part_is_watched_in_turn)
{
	enum { PAGES = COMMON_MIB * MIB / PAGE_BYTES };
	owned(scene) scene = streams_with_common_ground(32);
	owned(proposal) proposal = propose_preload(scene, 64 * MIB);
	owned(prefetcher) prefetcher =
		prefetcher_new(proposal->workload, proposal->map, &scene->inputs.setup);
	uint8_t counts[PAGES] = { 0 };
	_Atomic uint64_t progress = 0;

	cr_assert(prefetcher_populates(prefetcher, COMMON_FILE, 1 << 30));
	cr_assert_not(
		prefetcher_populates(prefetcher, COMMON_FILE, LEAST_POPULATED_FILE_BYTES - 1));
	cr_assert_not(prefetcher_populates(prefetcher, SCENE_FILES - 1, 1 << 30));
	for (uint32_t phase = 0; phase < WATCHED_ONE_IN; phase++) {
		cr_assert_eq(count_populated(prefetcher, phase, &progress, counts), 0);
		read_that_opens(proposal, prefetcher, 0, 10);
		cr_assert_eq(count_populated(prefetcher, phase, &progress, counts),
			     PAGES - PAGES / WATCHED_ONE_IN);
		cr_assert_eq(count_populated(prefetcher, phase, &progress, counts), 0);
		prefetcher_forget_fetches(prefetcher);
	}
	for (uint32_t page = 0; page < PAGES; page++)
		cr_assert_eq(counts[page], WATCHED_ONE_IN - 1);
}

/* Populating of what is only queued would read it out of turn, at a seek for each. */
Test(preload, is_populated_no_further_than_it_was_swept)
{
	owned(scene) scene = streams_with_common_ground(32);
	owned(proposal) proposal = propose_preload(scene, 64 * MIB);

	scene->inputs.setup.cache_bytes = COMMON_MIB * MIB;
	owned(prefetcher) prefetcher =
		prefetcher_new(proposal->workload, proposal->map, &scene->inputs.setup);
	g_autofree struct prefetch_stream *stream = g_new0(struct prefetch_stream, 1);
	g_autofree struct plan *plan = g_new(struct plan, 1);
	struct access beyond = { COMMON_FILE, COMMON_FILE, 1 << 30,
				 16 * MIB,    PAGE_BYTES,  .may_populate = true };
	uint8_t counts[COMMON_MIB * MIB / PAGE_BYTES] = { 0 };
	_Atomic uint64_t progress = 0;
	struct route route;

	read_that_opens(proposal, prefetcher, 0, PRELOAD_UNITS);
	prefetcher_route(prefetcher, stream, &beyond, &route, plan);
	cr_assert_gt(count_populated(prefetcher, 0, &progress, counts), 0);
	uint32_t queued_count = 0;

	for (uint32_t i = 0; i < plan->speculative.count; i++) {
		const struct fetch *fetch = &plan->speculative.items[i];
		uint32_t copy = proposal->map->first_in_segment[fetch->container];

		if (!prefetcher_is_queued(prefetcher, fetch->serial))
			continue;
		while (proposal->map->copies[copy].offset_bytes < fetch->offset_bytes)
			copy++;
		const struct unit *unit =
			&proposal->workload->units->at[proposal->map->copies[copy].unit];

		if (unit->file != COMMON_FILE)
			continue;
		cr_assert_eq(counts[unit->offset_bytes / PAGE_BYTES], 0);
		queued_count++;
	}
	cr_assert_gt(queued_count, 0);
}

Test(preload, spares_more_waiting_where_it_may_be_populated)
{
	owned(scene) scene = streams_with_common_ground(12);
	owned(proposal) proposal = propose_preload(scene, 64 * MIB);
	struct simulated populated = scene_simulate(scene, proposal);

	scene->inputs.setup.may_populate = false;
	cr_assert_lt(populated.stall_s, scene_simulate(scene, proposal).stall_s * 0.95);
}

Test(preload, is_no_longer_populated_once_the_page_cache_has_lost_it)
{
	owned(scene) scene = streams_with_common_ground(32);
	owned(proposal) proposal = propose_preload(scene, 64 * MIB);
	owned(prefetcher) prefetcher =
		prefetcher_new(proposal->workload, proposal->map, &scene->inputs.setup);
	struct access access = { COMMON_FILE, COMMON_FILE, 1 << 30, MIB, .size_bytes = MIB / 8 };
	struct route route;

	cr_assert(read_that_opens(proposal, prefetcher, 0, 10));
	cr_assert(prefetcher_route_populating(prefetcher, &access, &route));
	prefetcher_forget_fetches(prefetcher);
	access.offset_bytes += MIB;
	cr_assert_not(prefetcher_route_populating(prefetcher, &access, &route));
}

/* The preload set of the layout that follows one with the common file as its preload set. */
static uint64_t next_preload_bytes(struct scene *later, bool knows_of_populating)
{
	owned(scene) earlier = streams_with_common_ground(8);
	owned(proposal) first = propose_preload(earlier, 64 * MIB);
	struct old_layout old_layout = { first->workload, first->map,
					 .file_in_workload = (uint32_t[]){ 0, 1, 2 } };
	g_autoptr(GArray) populated = old_layout_populated_units(&later->inputs, &old_layout);

	later->inputs.populated = knows_of_populating ? populated : NULL;
	owned(proposal) next = propose_fresh(&later->inputs, select_candidate(&later->inputs));

	later->inputs.populated = NULL;
	return preload_bytes_of(next, COMMON_FILE);
}

/* After 4 streams that were seen whole, 28 of which only so many reads of the common file are. */
static struct scene *streams_that_were_populated(uint32_t seen_reads)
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

Test(preload, outlasts_the_holes_that_it_makes_in_the_history_but_not_its_use)
{
	owned(scene) sampled =
		streams_that_were_populated(COMMON_MIB * MIB_BLOCKS / 2 / WATCHED_ONE_IN);
	owned(scene) unused = streams_that_were_populated(0);

	cr_assert_eq(next_preload_bytes(sampled, false), 0);
	cr_assert_geq(next_preload_bytes(sampled, true), (COMMON_MIB - 3) * MIB);
	cr_assert_eq(next_preload_bytes(unused, true), 0);
}

Test(preload, that_is_populated_keeps_the_least_size_that_holds_it)
{
	static const double populated_shares[] = { 0.1, 0.3, 0.8 },
			    kept_shares[] = { 0.25, 0.75, 1 };
	owned(scene) scene = streams_that_were_populated(0);
	g_autoptr(GArray) populated = g_array_new(FALSE, FALSE, sizeof(struct unit));
	double full_bytes = preload_bound_bytes(&scene->inputs.setup);
	struct unit unit = { .size_bytes = USUAL_UNIT_BYTES, .file = COMMON_FILE };

	scene->inputs.populated = populated;
	for (size_t i = 0; i < G_N_ELEMENTS(populated_shares); i++) {
		while (unit.offset_bytes < full_bytes * populated_shares[i]) {
			g_array_append_val(populated, unit);
			unit.offset_bytes += unit.size_bytes;
		}
		cr_assert_float_eq(select_candidate(&scene->inputs).preload_bytes,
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

	scene->inputs.setup.dataset = scene->inputs.setup.store = SSD_DEVICE;
	add_strided(scene, COMMON_FILE, BLOCK_PAGES, 1);
	add_strided(scene, PRIVATE_FILE, PRIVATE_MIB * MIB / PAGE_BYTES, MIB / PAGE_BYTES);
	for (uint32_t stream = 0; stream < 8; stream++)
		for (uint32_t r = 0; r < trace_requirement_count(&scene->trace); r++)
			scene_visit(scene, stream, r);
	return scene;
}

Test(preload, on_an_ssd_is_what_is_read_in_small_pieces_and_only_for_populating)
{
	owned(scene) scene = streams_of_small_and_large_reads();
	owned(proposal) proposal = propose_fresh(&scene->inputs, select_candidate(&scene->inputs));

	cr_assert_geq(preload_bytes_of(proposal, COMMON_FILE), 7 * MIB);
	cr_assert_leq(preload_bytes_of(proposal, PRIVATE_FILE), MIB);
	scene->inputs.setup.may_populate = false;
	cr_assert_eq(select_candidate(&scene->inputs).preload_bytes, 0);
}

Test(preload, on_an_ssd_is_populated_batch_by_batch_and_holds_up_no_reader)
{
	owned(scene) scene = streams_of_small_and_large_reads();
	owned(proposal) proposal = propose_preload(scene, 64 * MIB);
	owned(prefetcher) prefetcher =
		prefetcher_new(proposal->workload, proposal->map, &scene->inputs.setup);
	g_autofree uint8_t *counts = g_new0(uint8_t, STRIDED_PAGES);
	uint64_t preload_pages = preload_bytes_of(proposal, COMMON_FILE) / PAGE_BYTES;
	_Atomic uint64_t progress = 0;

	cr_assert_gt(preload_pages, 3 * MAX_POPULATED_RANGES);
	cr_assert_eq(read_that_opens(proposal, prefetcher, 0, 10), 0);
	cr_assert_eq(count_populated(prefetcher, 0, &progress, counts),
		     preload_pages - preload_pages / WATCHED_ONE_IN);
	for (uint32_t page = 0; page < STRIDED_PAGES; page++)
		cr_assert_leq(counts[page], 1);
}

Test(preload, fits_one_plan_at_its_full_size)
{
	const struct device devices[] = { HDD_DEVICE, SSD_DEVICE };
	g_autofree struct plan *plan = g_new(struct plan, 1);
	owned(scene) scene = scene_new(1 << 30);

	for (uint32_t block = 0; block < 100 * MIB_BLOCKS; block++)
		read_block(scene, 0, COMMON_FILE, block);
	owned(proposal) proposal = propose_preload(scene, 0);

	proposal->map->preload = g_new(struct copy_run, 1);
	proposal->map->preload[0] = (struct copy_run){ 0, proposal->map->copy_count };
	proposal->map->preload_count = 1;
	for (size_t i = 0; i < G_N_ELEMENTS(devices); i++) {
		struct prefetch_setup setup = { devices[i], devices[i], 256 * MIB,
						.may_populate = true };
		owned(prefetcher) prefetcher =
			prefetcher_new(proposal->workload, proposal->map, &setup);

		prefetcher_plan_mount(prefetcher, plan);
		cr_assert_float_eq(bytes_of(&plan->speculative), preload_bound_bytes(&setup), MIB);
	}
}
