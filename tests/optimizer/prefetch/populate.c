#include "optimizer/prefetch/state.h"
#include "tests/optimizer/scene.h"

enum { STEPS = 400 };

/* A reader behind a page cache, which is populated at once. */
struct reader {
	struct scene *scene;
	struct proposal *proposal;
	struct prefetcher *prefetcher;
	struct prefetch_stream stream;
	bool may_populate;
	bool *cached; /* by unit */
	uint32_t read_count, trip_count, recorded_count, populated_count;
};

static struct reader *reader_new(GRand *random, bool may_populate)
{
	struct reader *reader = g_new0(struct reader, 1);
	struct scene *scene = reader->scene = scene_new(UINT64_C(8) << 30);

	scene_walk(scene, random, STEPS, 2);
	scene->inputs.setup.dataset = scene->inputs.setup.store = SSD_DEVICE;
	reader->proposal = propose_fresh(&scene->inputs, PLAIN_CANDIDATE(START_FIRST_TOUCH, 1));
	reader->prefetcher = prefetcher_new(reader->proposal->workload, reader->proposal->map,
					    &scene->inputs.setup);
	reader->cached = g_new0(bool, reader->proposal->workload->units->count);
	reader->may_populate = may_populate;
	return reader;
}

static void reader_free(struct reader *reader)
{
	prefetcher_free(reader->prefetcher);
	proposal_free(reader->proposal);
	scene_free(reader->scene);
	g_free(reader->cached);
	g_free(reader);
}

DEFINE_OWNED(reader)

static struct access access_to(const struct reader *reader, const struct unit *unit)
{
	return (struct access){
		unit->file,	    unit->file,	      reader->scene->file_bytes[0],
		unit->offset_bytes, unit->size_bytes, .may_populate = reader->may_populate
	};
}

static void carry_out(struct reader *reader, const struct file_ranges *ranges)
{
	const struct workload *workload = reader->proposal->workload;
	struct route route;

	for (const struct file_range *range = ranges->items; range < ranges->items + ranges->count;
	     range++) {
		uint32_t u = units_seek(workload->units, range->file, range->offset_bytes);

		for (uint64_t done = 0; done < range->size_bytes;
		     done += workload->units->at[u++].size_bytes) {
			struct access access = access_to(reader, &workload->units->at[u]);

			cr_assert(access.offset_bytes == range->offset_bytes + done &&
				  !reader->cached[u]);
			prefetcher_route_populating(reader->prefetcher, &access, &route);
			cr_assert(route.piece_count == 1 &&
				  reader->proposal->map->copies[route.pieces[0].copy].unit == u);
			reader->cached[u] = true;
			reader->populated_count++;
		}
	}
}

static void read_through(struct reader *reader, const struct unit *unit)
{
	struct access access = access_to(reader, unit);
	struct route route;
	struct plan plan;

	reader->trip_count++;
	reader->recorded_count += !prefetch_stream_hides_reads(&reader->stream);
	prefetcher_route(reader->prefetcher, &reader->stream, &access, &route, &plan);
	carry_out(reader, &plan.ranges);
	if (prefetcher_look_ahead(reader->prefetcher, &reader->stream, &plan))
		carry_out(reader, &plan.ranges);
}

/* Each known unit is followed, with that chance, by as many bytes that were never seen. */
static void walk(struct reader *reader, GRand *random, double novelty)
{
	const struct workload *workload = reader->proposal->workload;

	for (uint32_t i = 0; i < workload->first_read[workload->requirement_count]; i++) {
		struct unit unit = workload->units->at[workload->reads[i]];

		if (!reader->cached[workload->reads[i]])
			read_through(reader, &unit);
		reader->cached[workload->reads[i]] = true;
		reader->read_count++;
		if (g_rand_double(random) >= novelty)
			continue;
		unit.file = NONE;
		read_through(reader, &unit);
		reader->read_count++;
	}
}

Test(populate, a_known_walk_takes_few_trips_and_is_not_recorded_with_holes)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(reader) reader = reader_new(random, true);

	walk(reader, random, 0);
	cr_assert_lt(reader->trip_count, reader->read_count / 25, "%u of %u", reader->trip_count,
		     reader->read_count);
	cr_assert_lt(reader->recorded_count, 100);
}

Test(populate, nothing_goes_to_a_file_that_takes_none)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(reader) reader = reader_new(random, false);

	walk(reader, random, 0);
	cr_assert_eq(reader->populated_count, 0);
	cr_assert_eq(reader->recorded_count, reader->trip_count);
}

Test(populate, a_walk_that_is_half_new_is_recorded_in_good_part)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(reader) reader = reader_new(random, true);

	walk(reader, random, 1);
	cr_assert_gt(reader->populated_count, 0);
	cr_assert_gt(reader->recorded_count, reader->read_count / 3, "%u of %u",
		     reader->recorded_count, reader->read_count);
}

Test(populate, the_sample_of_a_preload_set_stands_for_all_of_it_in_every_phase)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(reader) reader = reader_new(random, true);
	const struct workload *workload = reader->proposal->workload;
	struct store_map map = *reader->proposal->map;
	uint32_t read_count = workload->first_read[workload->requirement_count];
	double mean_ratio = 0;

	map.preload = &(typeof(*map.preload)){ 0, map.copy_count };
	map.preload_count = 1;
	for (uint32_t phase = 0; phase < WATCHED_ONE_IN; phase++) {
		owned(prefetcher) prefetcher =
			prefetcher_new(workload, &map, &reader->scene->inputs.setup);
		double true_s = 0, sampled_s = 0;
		uint64_t end_bytes = UINT64_MAX;
		uint32_t seen_count = 0;

		prefetcher->preload_round = 1;
		for (uint32_t i = 0; i < read_count; i++) {
			struct access access =
				access_to(reader, &workload->units->at[workload->reads[i]]);
			double seconds = device_read_s(&CLOUD_DEVICE,
						       access.offset_bytes == end_bytes ? 0 : -1,
						       access.size_bytes);

			end_bytes = access.offset_bytes + access.size_bytes;
			true_s += seconds;
			cr_assert(prefetcher_sample(prefetcher, &access, &CLOUD_DEVICE, phase,
						    &seconds));
			sampled_s += seconds;
			seen_count += seconds > 0;
		}
		cr_assert_lt(seen_count, read_count / 8);
		cr_assert_float_eq(sampled_s / true_s, 1, 0.1, "%g s of %g", sampled_s, true_s);
		mean_ratio += sampled_s / true_s / WATCHED_ONE_IN;
	}
	cr_assert_float_eq(mean_ratio, 1, 0.01, "%g", mean_ratio);
}
