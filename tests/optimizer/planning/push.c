#include "tests/optimizer/planning/scene.h"

enum { STEPS = 400 };

/* A reader behind a page cache, into which pushes arrive at once. */
struct reader {
	struct scene *scene;
	struct proposal *proposal;
	struct planner *planner;
	struct planner_stream stream;
	bool takes_pushes;
	bool *cached; /* by unit */
	uint32_t read_count, trip_count, recorded_count, pushed_count;
};

static struct reader *reader_new(GRand *random, bool takes_pushes)
{
	struct reader *reader = g_new0(struct reader, 1);
	struct scene *scene = reader->scene = scene_new(UINT64_C(8) << 30);

	scene_walk(scene, random, STEPS, 2);
	scene->brief.setup.dataset = scene->brief.setup.store = SSD_DEVICE;
	reader->proposal = propose_fresh(&scene->brief, PLAIN_RECIPE(ARRANGE_CHAINS, 1));
	reader->planner =
		planner_new(reader->proposal->workload, reader->proposal->map, &scene->brief.setup);
	reader->cached = g_new0(bool, reader->proposal->workload->unit_count);
	reader->takes_pushes = takes_pushes;
	return reader;
}

static void reader_free(struct reader *reader)
{
	planner_free(reader->planner);
	proposal_free(reader->proposal);
	scene_free(reader->scene);
	g_free(reader->cached);
	g_free(reader);
}

DEFINE_OWNED(reader)

static struct access access_to(const struct reader *reader, const struct unit *unit)
{
	return (struct access){ unit->file,	    unit->file,	      reader->scene->file_bytes[0],
				unit->offset_bytes, unit->size_bytes, reader->takes_pushes };
}

static void carry_out(struct reader *reader, const struct pushes *pushes)
{
	const struct workload *workload = reader->proposal->workload;
	struct route route;

	for (const struct push *push = pushes->items; push < pushes->items + pushes->count;
	     push++) {
		uint32_t u = workload_seek(workload, push->file, push->offset_bytes);

		for (uint64_t done = 0; done < push->size_bytes;
		     done += workload->units[u++].size_bytes) {
			struct access access = access_to(reader, &workload->units[u]);

			cr_assert(access.offset_bytes == push->offset_bytes + done &&
				  !reader->cached[u]);
			planner_route_push(reader->planner, &access, &route);
			cr_assert(route.piece_count == 1 &&
				  reader->proposal->map->copies[route.pieces[0].copy].unit == u);
			reader->cached[u] = true;
			reader->pushed_count++;
		}
	}
}

static void read_through(struct reader *reader, const struct unit *unit)
{
	struct access access = access_to(reader, unit);
	struct route route;
	struct plan plan;

	reader->trip_count++;
	reader->recorded_count += !pushing_hides_reads(&reader->stream.pushing);
	planner_route(reader->planner, &reader->stream, &access, &route, &plan);
	carry_out(reader, &plan.pushes);
	if (planner_look_ahead(reader->planner, &reader->stream, &plan))
		carry_out(reader, &plan.pushes);
}

/* Each known unit is followed, with that chance, by as many bytes that were never seen. */
static void walk(struct reader *reader, GRand *random, double novelty)
{
	const struct workload *workload = reader->proposal->workload;

	for (uint32_t i = 0; i < workload->first_read[STEPS]; i++) {
		struct unit unit = workload->units[workload->reads[i]];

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

Test(push, a_known_walk_takes_few_trips_and_is_not_recorded_with_holes)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(reader) reader = reader_new(random, true);

	walk(reader, random, 0);
	cr_assert_lt(reader->trip_count, reader->read_count / 25, "%u of %u", reader->trip_count,
		     reader->read_count);
	cr_assert_lt(reader->recorded_count, 100);
}

Test(push, nothing_goes_to_a_file_that_takes_none)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(reader) reader = reader_new(random, false);

	walk(reader, random, 0);
	cr_assert_eq(reader->pushed_count, 0);
	cr_assert_eq(reader->recorded_count, reader->trip_count);
}

Test(push, a_walk_that_is_half_new_is_recorded_in_good_part)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	owned(reader) reader = reader_new(random, true);

	walk(reader, random, 1);
	cr_assert_gt(reader->pushed_count, 0);
	cr_assert_gt(reader->recorded_count, reader->read_count / 3, "%u of %u",
		     reader->recorded_count, reader->read_count);
}
