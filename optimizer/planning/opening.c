#include "optimizer/planning/opening.h"

enum { MAX_EXTENTS_ASKED = 400000, MIN_STREAMS = 4, MIN_ZONES_TOUCHED = 3 };

/* A zone that is read from costs its transfer and a part of a seek. So from this share of the
 * streams on, it costs them about as much as if all fetched it unasked. */
#define LEAST_SHARE 0.7
#define SHARE_STEP 0.005
/* What a run of zones must have beyond that share, in all, to pay for its seek. */
#define RUN_COST 1.0
/* On a quick disk: the size of a zone, and the processor time that pushing it takes. */
#define QUICK_ZONE_BYTES 1e6
#define QUICK_ZONE_S 2e-3

/* A seek's worth of copies, on a disk that seeks. */
struct zone {
	uint32_t first_copy;
	uint32_t stream_count; /* that read from it */
	uint32_t last_stream;  /* counted from 1 */
	uint32_t witness;      /* the zone that keeps the count for it */
	uint32_t trip_count;   /* that pushing would spare */
	bool is_pushed;	       /* already, so that few of its reads are seen */
};

struct census {
	const struct brief *brief;
	const struct workload *workload;
	const struct store_map *map;
	GArray *zones;	   /* and one more, where the last ends */
	uint32_t *zone_of; /* by copy */
	uint32_t stream_count;
};

static struct zone *zone_at(const struct census *census, uint32_t zone)
{
	return &g_array_index(census->zones, struct zone, zone);
}

static uint32_t zone_of_unit(const struct census *census, uint32_t unit)
{
	return census->zone_of[census->map->copies_of[census->map->first_copy[unit]]];
}

static void cut_zones(struct census *census, double zone_bytes)
{
	const struct store_map *map = census->map;
	double bytes = zone_bytes;

	for (uint32_t c = 0; c < map->copy_count; c++) {
		if (bytes >= zone_bytes) {
			g_array_append_vals(
				census->zones,
				&(struct zone){ .first_copy = c, .witness = census->zones->len },
				1);
			bytes = 0;
		}
		bytes += census->workload->units[map->copies[c].unit].size_bytes;
		census->zone_of[c] = census->zones->len - 1;
	}
	g_array_append_vals(census->zones, &(struct zone){ .first_copy = map->copy_count }, 1);
}

/* Too few reads are seen to tell pushed zones apart, so a stretch of them is counted as one. */
static void join_pushed_zones(struct census *census, double zone_bytes)
{
	const GArray *pushed = census->brief->pushed;
	const struct workload *workload = census->workload;
	const struct store_map *map = census->map;
	g_autofree double *bytes = g_new0(double, census->zones->len);

	for (uint32_t i = 0; pushed && i < pushed->len; i++) {
		const struct unit *unit = &g_array_index(pushed, struct unit, i);
		uint32_t u = workload_seek(workload, unit->file, unit->offset_bytes);

		if (u < workload->first_unit[unit->file + 1] && store_map_copies(map, u) &&
		    workload->units[u].offset_bytes < unit_end(unit))
			bytes[zone_of_unit(census, u)] += unit->size_bytes;
	}
	for (uint32_t z = 0; z < census->zones->len; z++) {
		struct zone *zone = zone_at(census, z);

		zone->is_pushed = bytes[z] > zone_bytes / 2;
		if (z && zone->is_pushed && zone[-1].is_pushed)
			zone->witness = zone[-1].witness;
	}
}

/* Appends the zones of an extent that are new to the stream. */
static void touch_zones(const struct census *census, const struct extent *extent, uint32_t stream,
			GArray *touched)
{
	const struct store_map *map = census->map;
	struct unit_run run = workload_units_of(census->workload, extent);

	for (uint32_t u = run.first; u < run.end; u++) {
		if (!store_map_copies(map, u))
			continue;
		uint32_t zone = zone_at(census, zone_of_unit(census, u))->witness;

		if (u == run.first && brief_pushes_to(census->brief, extent->file))
			zone_at(census, zone)->trip_count++;

		if (zone_at(census, zone)->last_stream != stream)
			g_array_append_val(touched, zone);
		zone_at(census, zone)->last_stream = stream;
	}
}

/* A stream that only glances has no say. */
static void count_stream(struct census *census, GArray *touched)
{
	if (touched->len >= MIN_ZONES_TOUCHED) {
		census->stream_count++;
		for (uint32_t i = 0; i < touched->len; i++)
			zone_at(census, g_array_index(touched, uint32_t, i))->stream_count++;
	}
	g_array_set_size(touched, 0);
}

static void count_streams(struct census *census, const struct trace *trace, uint32_t visit_count)
{
	g_autoptr(GArray) visits = trace_visits_by_stream(
		trace, trace_look_back(trace, visit_count, UINT32_MAX, MAX_EXTENTS_ASKED),
		visit_count);
	g_autoptr(GArray) touched = g_array_new(FALSE, FALSE, sizeof(uint32_t));

	for (uint32_t i = 0, stream = 1; i < visits->len; i++) {
		const struct visit *visit = &g_array_index(visits, struct visit, i);
		uint32_t count;
		const struct extent *extent = trace_extents(trace, visit->requirement, &count);

		while (count--)
			touch_zones(census, extent++, stream, touched);
		if (i + 1 == visits->len || visit[1].stream != visit->stream) {
			count_stream(census, touched);
			stream++;
		}
	}
}

/* The share of the streams that read from it. The trips that pushing spares count for as many
 * again at most, and for that many where they can no longer be seen. On a quick disk only the
 * trips count, against the work of pushing. */
static double zone_share(const struct census *census, const struct zone *zone)
{
	double streams = zone_at(census, zone->witness)->stream_count;
	const struct planner_setup *setup = &census->brief->setup;
	double trips_s = zone->trip_count * TRIP_S;

	if (zone->is_pushed)
		return 2 * streams / census->stream_count;
	if (setup_pushes_forecasts(setup))
		return MIN(trips_s / QUICK_ZONE_S, 2 * streams) / census->stream_count;
	return (streams + MIN(trips_s / setup->store.access_s, streams)) / census->stream_count;
}

/* The runs of zones that are above that share, on the whole. */
static GArray *runs_above(const struct census *census, double share)
{
	GArray *runs = g_array_new(FALSE, FALSE, sizeof(struct copy_run));
	struct copy_run run = { 0 };
	double surplus = 0, best = 0;

	for (uint32_t z = 0; z + 1 < census->zones->len; z++) {
		const struct zone *zone = zone_at(census, z);

		surplus += zone_share(census, zone) - share;
		if (surplus > best) {
			best = surplus;
			run.end = zone[1].first_copy;
		}
		if (surplus > 0 && surplus > best - RUN_COST && z + 2 < census->zones->len)
			continue;
		if (best > RUN_COST)
			g_array_append_val(runs, run);
		run.first = zone[1].first_copy;
		surplus = best = 0;
	}
	return runs;
}

static void set_opening(struct store_map *map, GArray *runs)
{
	g_free(map->opening);
	map->opening_count = runs->len;
	map->opening = array_items(runs);
}

void opening_choose(const struct brief *brief, uint32_t visit_count, uint64_t most_bytes,
		    const struct workload *workload, struct store_map *map)
{
	map->opening_count = 0;
	if (!most_bytes)
		return;
	g_autoptr(GArray) zones = g_array_new(FALSE, FALSE, sizeof(struct zone));
	g_autofree uint32_t *zone_of = g_new(uint32_t, map->copy_count);
	struct census census = { brief, workload, map, zones, zone_of, 0 };
	double zone_bytes = setup_pushes_forecasts(&brief->setup)
				    ? QUICK_ZONE_BYTES
				    : device_access_bytes(&brief->setup.store);
	int steps = 0;

	cut_zones(&census, zone_bytes);
	join_pushed_zones(&census, zone_bytes);
	count_streams(&census, brief->trace, visit_count);
	if (census.stream_count < MIN_STREAMS)
		return;
	/* No zone is above a share of 2, so this ends. */
	do
		set_opening(map, runs_above(&census, LEAST_SHARE + SHARE_STEP * steps++));
	while (store_map_opening_bytes(map, workload) > most_bytes);
}

uint64_t opening_pushed_bytes(const struct brief *brief)
{
	uint64_t bytes = 0;

	for (uint32_t i = 0; brief->pushed && i < brief->pushed->len; i++)
		bytes += g_array_index(brief->pushed, struct unit, i).size_bytes;
	return bytes;
}
