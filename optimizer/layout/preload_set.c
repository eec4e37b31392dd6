#include "optimizer/layout/preload_set.h"

#include "optimizer/prefetch/preload.h"

enum { MIN_STREAMS = 4, MIN_ZONES_TOUCHED = 3 };

/* The sizes that a preload set may have, as shares of its bound. */
static const double size_shares[] = { 1, 0.75, 0.25 };

#define SHARE_STEP 0.005

struct preload_set_parameters {
	/* A zone that is read from costs its transfer and a part of a seek. So from this share of
	 * the streams on, it costs them about as much as if all fetched it unasked. */
	double least_share;
	/* What a run of zones must have beyond that share, in all, to pay for its seek. */
	double run_cost;
	/* On a quick disk: the size of a zone, and the processor time that populating it takes. */
	double quick_zone_bytes;
	double quick_zone_s;
};

static const struct preload_set_parameters defaults = {
	.least_share = 0.7,
	.run_cost = 1,
	.quick_zone_bytes = 1e6,
	.quick_zone_s = 2e-3,
};

static const struct parameter parameters[] = {
	PARAMETER(preload_set_parameters, least_share, 0, 2),
	PARAMETER(preload_set_parameters, run_cost, 0, 100),
	PARAMETER(preload_set_parameters, quick_zone_bytes, USUAL_UNIT_BYTES, 1e9),
	PARAMETER(preload_set_parameters, quick_zone_s, 1e-6, 1),
	{ 0 },
};

static const struct preload_set_parameters *tuned(const struct inputs *inputs)
{
	return tuning_parameters(inputs->setup.tuning, &preload_set_policy.about);
}

/* A seek's worth of copies, on a disk that seeks. */
struct zone {
	uint32_t first_copy;
	uint32_t stream_count; /* that read from it */
	uint32_t last_stream;  /* counted from 1 */
	uint32_t witness;      /* the zone that keeps the count for it */
	uint32_t trip_count;   /* that populating would spare */
	bool is_populated;     /* already, so that few of its reads are seen */
};

struct census {
	const struct inputs *inputs;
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
		bytes += census->workload->units->at[map->copies[c].unit].size_bytes;
		census->zone_of[c] = census->zones->len - 1;
	}
	g_array_append_vals(census->zones, &(struct zone){ .first_copy = map->copy_count }, 1);
}

/* Too few reads are seen to tell populated zones apart, so a stretch of them is counted as one. */
static void join_populated_zones(struct census *census, double zone_bytes)
{
	const GArray *populated = census->inputs->populated;
	const struct workload *workload = census->workload;
	const struct store_map *map = census->map;
	g_autofree double *bytes = g_new0(double, census->zones->len);

	for (uint32_t i = 0; populated && i < populated->len; i++) {
		const struct unit *unit = &g_array_index(populated, struct unit, i);
		uint32_t u = units_seek(workload->units, unit->file, unit->offset_bytes);

		if (u < workload->units->first_of_file[unit->file + 1] &&
		    store_map_copies(map, u) &&
		    workload->units->at[u].offset_bytes < unit_end(unit))
			bytes[zone_of_unit(census, u)] += unit->size_bytes;
	}
	for (uint32_t z = 0; z < census->zones->len; z++) {
		struct zone *zone = zone_at(census, z);

		zone->is_populated = bytes[z] > zone_bytes / 2;
		if (z && zone->is_populated && zone[-1].is_populated)
			zone->witness = zone[-1].witness;
	}
}

/* Appends the zones of an extent that are new to the stream. */
static void touch_zones(const struct census *census, const struct extent *extent, uint32_t stream,
			GArray *touched)
{
	const struct store_map *map = census->map;
	struct unit_run run = units_of_extent(census->workload->units, extent);

	for (uint32_t u = run.first; u < run.end; u++) {
		if (!store_map_copies(map, u))
			continue;
		uint32_t zone = zone_at(census, zone_of_unit(census, u))->witness;

		if (u == run.first && inputs_populate(census->inputs, extent->file))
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
		trace, trace_look_back(trace, visit_count, UINT32_MAX, PRELOAD_CENSUS_EXTENTS),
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

/* The share of the streams that read from it. The trips that populating spares count for as many
 * again at most, and for that many where they can no longer be seen. On a quick disk only the
 * trips count, against the work of populating. */
static double zone_share(const struct census *census, const struct zone *zone)
{
	double streams = zone_at(census, zone->witness)->stream_count;
	const struct prefetch_setup *setup = &census->inputs->setup;
	double trips_s = zone->trip_count * TRIP_S;

	if (zone->is_populated)
		return 2 * streams / census->stream_count;
	if (setup_populates_forecasts(setup))
		return MIN(trips_s / tuned(census->inputs)->quick_zone_s, 2 * streams) /
		       census->stream_count;
	return (streams + MIN(trips_s / setup->store.access_s, streams)) / census->stream_count;
}

/* The runs of zones that are above that share, on the whole. */
static GArray *runs_above(const struct census *census, double share)
{
	GArray *runs = g_array_new(FALSE, FALSE, sizeof(struct copy_run));
	struct copy_run run = { 0 };
	double run_cost = tuned(census->inputs)->run_cost, surplus = 0, best = 0;

	for (uint32_t z = 0; z + 1 < census->zones->len; z++) {
		const struct zone *zone = zone_at(census, z);

		surplus += zone_share(census, zone) - share;
		if (surplus > best) {
			best = surplus;
			run.end = zone[1].first_copy;
		}
		if (surplus > 0 && surplus > best - run_cost && z + 2 < census->zones->len)
			continue;
		if (best > run_cost)
			g_array_append_val(runs, run);
		run.first = zone[1].first_copy;
		surplus = best = 0;
	}
	return runs;
}

static void set_preload(struct store_map *map, GArray *runs)
{
	g_free(map->preload);
	map->preload_count = runs->len;
	map->preload = array_items(runs);
}

void preload_set_choose(const struct inputs *inputs, uint32_t visit_count, uint64_t most_bytes,
			const struct workload *workload, struct store_map *map)
{
	map->preload_count = 0;
	if (!most_bytes)
		return;
	g_autoptr(GArray) zones = g_array_new(FALSE, FALSE, sizeof(struct zone));
	g_autofree uint32_t *zone_of = g_new(uint32_t, map->copy_count);
	struct census census = { inputs, workload, map, zones, zone_of, 0 };
	double zone_bytes = setup_populates_forecasts(&inputs->setup)
				    ? tuned(inputs)->quick_zone_bytes
				    : device_access_bytes(&inputs->setup.store);
	int steps = 0;

	cut_zones(&census, zone_bytes);
	join_populated_zones(&census, zone_bytes);
	count_streams(&census, inputs->trace, visit_count);
	if (census.stream_count < MIN_STREAMS)
		return;
	/* No zone is above a share of 2, so this ends. */
	do
		set_preload(map,
			    runs_above(&census, tuned(inputs)->least_share + SHARE_STEP * steps++));
	while (store_map_preload_bytes(map) > most_bytes);
}

static uint64_t size_bytes(const struct inputs *inputs, size_t size)
{
	return (uint64_t)(preload_bound_bytes(&inputs->setup) * size_shares[size]);
}

uint64_t preload_set_settled_bytes(const struct inputs *inputs)
{
	uint64_t populated_bytes = 0;
	size_t size = G_N_ELEMENTS(size_shares) - 1;

	if (setup_populates_forecasts(&inputs->setup))
		return size_bytes(inputs, 0);
	for (uint32_t i = 0; inputs->populated && i < inputs->populated->len; i++)
		populated_bytes += g_array_index(inputs->populated, struct unit, i).size_bytes;
	while (size && size_bytes(inputs, size) < populated_bytes)
		size--;
	return populated_bytes ? size_bytes(inputs, size) : 0;
}

uint64_t preload_set_least_bytes(const struct inputs *inputs)
{
	return MAX(size_bytes(inputs, G_N_ELEMENTS(size_shares) - 1),
		   preload_set_settled_bytes(inputs));
}

static bool vary(const struct inputs *inputs, struct candidate *candidate, unsigned int step)
{
	if (step == G_N_ELEMENTS(size_shares))
		return false;
	candidate->preload_bytes = size_bytes(inputs, step);
	return candidate->preload_bytes > preload_set_settled_bytes(inputs);
}

const struct layout_policy preload_set_policy = {
	.about = { "preload_set", "find what nearly every run reads", false, &defaults,
		   parameters },
	.vary = vary,
};
