/* A census counts the runs that read from each zone. A zone is a seek's worth of units that follow
 * each other in the start: what a run reads all over, a little at a time, is hot by zone, though no
 * unit of it is. */
#include "optimizer/layout/hot_set.h"

#include <fcntl.h>

#include "optimizer/model/runs.h"
#include "optimizer/prefetch/window.h"

/* The latest extents have a say, if so many runs are among them that read from so many zones. */
enum { CENSUS_EXTENTS = 400000, MIN_RUNS = 4, MIN_ZONES_TOUCHED = 3 };

/* A zone's heat is the share of the runs that read from it, up to 2 with the trips that it takes. A
 * zone that is read from costs its transfer and a part of a seek. So from the least heat on, it
 * costs the runs about as much as if all fetched it unasked. */
#define LEAST_HEAT 0.7
#define HEAT_STEP 0.005
/* The share of the runs that have to read a unit for it to go with the others that so many read. */
#define COMMON_SHARE 0.4
/* What a stretch of zones must have above that heat, in all. A warm zone among cold ones spares no
 * seek, since it is read along with those. */
#define STRETCH_COST 1

/* On a quick disk: the size of a zone, and the processor time that populating it takes. */
#define QUICK_ZONE_BYTES 1e6
#define QUICK_ZONE_S 2e-3

/* The sizes that a hot set may have, as shares of its bound. Of two that do equally well, the one
 * that is tried first stays. */
static const double size_shares[] = { 0.25, 0.75, 1 };

struct zone {
	double bytes;
	double heat;
	uint32_t run_count;  /* that read from it */
	uint32_t last_run;   /* counted from 1 */
	uint32_t trip_count; /* that populating would spare */
	bool is_populated;   /* already, so that few of its reads are seen */
	bool is_hot;
};

/* By unit, whether it overlaps any of the ranges (struct unit), which may be NULL. */
static bool *find_in_ranges(const struct unit_table *units, const GArray *ranges)
{
	bool *is_in = g_new0(bool, units->count);

	for (uint32_t i = 0; ranges && i < ranges->len; i++) {
		const struct unit *range = &g_array_index(ranges, struct unit, i);

		for (uint32_t u = units_seek(units, range->file, range->offset_bytes);
		     u < units->first_of_file[range->file + 1] &&
		     units->at[u].offset_bytes < unit_end(range);
		     u++)
			is_in[u] = true;
	}
	return is_in;
}

/* Gives the units of the start their zones, and returns how many there are. Too few reads are seen
 * to tell populated units apart, so a whole stretch of them is one zone, and a short one runs on
 * into the next. */
static uint32_t cut_zones(const struct inputs *inputs, const struct candidate *candidate,
			  const struct workload *workload, const GArray *start, struct zone *zones,
			  uint32_t *zone_of)
{
	const struct unit_table *units = workload->units;
	g_autofree bool *is_populated = find_in_ranges(units, inputs->populated);
	double zone_bytes = setup_populates_forecasts(&inputs->setup)
				    ? QUICK_ZONE_BYTES
				    : device_access_bytes(&inputs->setup.store);
	uint32_t count = 0, open[2] = { NONE, NONE }; /* the latest zone of either kind */
	double apart_bytes = 0;			      /* since the last populated unit */

	for (uint32_t i = 0; i < start->len; i++) {
		uint32_t u = g_array_index(start, uint32_t, i), *zone = &open[is_populated[u]];
		bool is_full = *zone == NONE || zones[*zone].bytes >= zone_bytes;

		/* Small steps will leave the unread units behind, so those must not water a zone
		 * down. */
		if (candidate->moves_freely && !workload_unit_is_read(workload, u))
			continue;
		if (is_populated[u] ? *zone == NONE || (is_full && apart_bytes >= zone_bytes)
				    : is_full)
			zones[ *zone = count++].is_populated = is_populated[u];
		zones[*zone].bytes += units->at[u].size_bytes;
		zone_of[u] = *zone;
		apart_bytes = is_populated[u] ? 0 : apart_bytes + units->at[u].size_bytes;
	}
	return count;
}

/* Counts the runs and the trips of each zone. Returns how many runs had a say: one that only
 * glances has none. */
static uint32_t take_census(const struct inputs *inputs, const struct unit_table *units,
			    uint32_t visit_count, struct zone *zones, const uint32_t *zone_of)
{
	const struct trace *trace = inputs->trace;
	auto_runs runs =
		runs_of(trace, trace_look_back(trace, visit_count, UINT32_MAX, CENSUS_EXTENTS),
			visit_count);
	g_autofree uint32_t *touched = g_new(uint32_t, units->count);
	uint32_t run_count = 0;

	for (uint32_t run = 0; run < runs.count; run++) {
		uint32_t touched_count = 0, count;

		for (uint32_t i = runs.first[run]; i < runs.first[run + 1]; i++) {
			uint32_t requirement = trace_visit(trace, runs.visits[i])->requirement;

			for (const struct extent *extent =
				     trace_extents(trace, requirement, &count);
			     count--; extent++) {
				struct unit_run read = units_of_extent(units, extent);

				for (uint32_t u = read.first; u < read.end; u++) {
					if (zone_of[u] == NONE)
						continue;
					struct zone *zone = &zones[zone_of[u]];

					zone->trip_count += u == read.first &&
							    inputs_populate(inputs, extent->file);
					if (zone->last_run != run + 1)
						touched[touched_count++] = zone_of[u];
					zone->last_run = run + 1;
				}
			}
		}
		if (touched_count < MIN_ZONES_TOUCHED)
			continue;
		run_count++;
		while (touched_count)
			zones[touched[--touched_count]].run_count++;
	}
	return run_count;
}

/* The trips that populating spares count for as many runs again at
 * most, and for that many where they can no longer be seen. On a quick disk only the trips count,
 * against the work of populating. */
static double heat_of(const struct prefetch_setup *setup, const struct zone *zone,
		      uint32_t run_count)
{
	double runs = zone->run_count, trips_s = zone->trip_count * TRIP_S;

	if (zone->is_populated)
		runs *= 2;
	else if (setup_populates_forecasts(setup))
		runs = MIN(trips_s / QUICK_ZONE_S, 2 * runs);
	else
		runs += MIN(trips_s / setup->store.access_s, runs);
	return runs / run_count;
}

/* Marks the stretches of zones that are above a heat on the whole, and returns their bytes. A
 * populated zone is a stretch already. */
static double mark_above(struct zone *zones, uint32_t count, double heat)
{
	double bytes = 0, surplus = 0, best = 0;

	for (uint32_t z = 0, first = 0, end = 0; z < count; z++) {
		zones[z].is_hot = zones[z].is_populated && zones[z].heat > heat;
		surplus += zones[z].is_populated ? 0 : zones[z].heat - heat;
		if (surplus > best) {
			best = surplus;
			end = z + 1;
		}
		if (surplus > 0 && surplus > best - STRETCH_COST && z + 1 < count)
			continue;
		for (; first <= z; first++) {
			zones[first].is_hot |=
				!zones[first].is_populated && first < end && best > STRETCH_COST;
			bytes += zones[first].is_hot ? zones[first].bytes : 0;
		}
		surplus = best = 0;
	}
	return bytes;
}

/* The start, but with the units first that many runs read. They may lie anywhere in it, as an
 * index's pages do, and each would make a cold zone look hot. */
static GArray *common_units_first(const struct inputs *inputs, const struct unit_table *units,
				  uint32_t visit_count, const GArray *start)
{
	g_autofree struct zone *zones = g_new0(struct zone, units->count);
	g_autofree uint32_t *zone_of = numbers_below(units->count);
	uint32_t run_count = take_census(inputs, units, visit_count, zones, zone_of);
	GArray *order = g_array_sized_new(FALSE, FALSE, sizeof(uint32_t), start->len);

	for (int wanted = true; wanted >= false; wanted--) {
		for (uint32_t i = 0; i < start->len; i++) {
			uint32_t u = g_array_index(start, uint32_t, i);

			if ((zones[u].run_count >= COMMON_SHARE * run_count) == wanted)
				g_array_append_val(order, u);
		}
	}
	return order;
}

/* By unit, whether its zone is among the hottest that fit. If not even the very hottest do, it is
 * those. */
static bool *find_hottest(const struct inputs *inputs, const struct candidate *candidate,
			  const struct workload *workload, uint32_t visit_count,
			  const GArray *start)
{
	const struct unit_table *units = workload->units;
	/* If the dataset serves the rest, its fetches pass over single units anyway. */
	g_autoptr(GArray) order = candidate->stores == STORE_PRELOAD_SET
					  ? g_array_ref((GArray *)start)
					  : common_units_first(inputs, units, visit_count, start);
	g_autofree struct zone *zones = g_new0(struct zone, start->len);
	g_autofree uint32_t *zone_of = indexes_of_none(units->count);
	uint32_t count = cut_zones(inputs, candidate, workload, order, zones, zone_of);
	uint32_t run_count = take_census(inputs, units, visit_count, zones, zone_of);
	double heat = LEAST_HEAT, bytes;
	bool *is_hot = g_new0(bool, units->count);

	if (run_count < MIN_RUNS)
		return is_hot;
	for (uint32_t z = 0; z < count; z++)
		zones[z].heat = heat_of(&inputs->setup, &zones[z], run_count);
	/* No zone is above a heat of 2, so this ends. */
	while ((bytes = mark_above(zones, count, heat)) > (double)candidate->preload_bytes)
		heat += HEAT_STEP;
	if (bytes == 0 && heat > LEAST_HEAT)
		mark_above(zones, count, heat - HEAT_STEP);
	for (uint32_t u = 0; u < units->count; u++)
		is_hot[u] = zone_of[u] != NONE && zones[zone_of[u]].is_hot;
	return is_hot;
}

bool *hot_set_choose(const struct inputs *inputs, const struct candidate *candidate,
		     const struct workload *workload, uint32_t visit_count, const GArray *start)
{
	const struct unit_table *units = workload->units;
	uint64_t room_bytes = candidate->preload_bytes;
	g_autofree bool *is_wanted =
		room_bytes && !candidate->hot_ranges
			? find_hottest(inputs, candidate, workload, visit_count, start)
			: find_in_ranges(units, candidate->hot_ranges);
	bool *is_hot = g_new0(bool, units->count);

	for (uint32_t i = 0; i < start->len; i++) {
		uint32_t u = g_array_index(start, uint32_t, i);

		if (is_wanted[u] && !is_hot[u] && units->at[u].size_bytes <= room_bytes) {
			is_hot[u] = true;
			room_bytes -= units->at[u].size_bytes;
		}
	}
	return is_hot;
}

void preload_set_add(struct store_map *map, uint32_t copy)
{
	uint32_t count = map->preload_count;

	g_assert(copy < map->copy_count && (!count || map->preload[count - 1].end <= copy));
	if (count && map->preload[count - 1].end == copy) {
		map->preload[count - 1].end++;
		return;
	}
	map->preload = g_renew(struct copy_run, map->preload, ++map->preload_count);
	map->preload[count] = (struct copy_run){ copy, copy + 1 };
}

/* The smallest size that holds so many bytes, or else the largest. */
static uint64_t size_for(const struct inputs *inputs, uint64_t bytes)
{
	uint64_t size_bytes = 0;

	for (size_t i = 0; i < G_N_ELEMENTS(size_shares) && size_bytes < bytes; i++)
		size_bytes = (uint64_t)(preload_bound_bytes(&inputs->setup) * size_shares[i]);
	return size_bytes;
}

uint64_t hot_set_settled_bytes(const struct inputs *inputs)
{
	uint64_t populated_bytes = 0;

	for (uint32_t i = 0; inputs->populated && i < inputs->populated->len; i++)
		populated_bytes += g_array_index(inputs->populated, struct unit, i).size_bytes;
	return size_for(inputs,
			setup_populates_forecasts(&inputs->setup) ? UINT64_MAX : populated_bytes);
}

static bool vary_size(const struct inputs *inputs, struct candidate *candidate, unsigned int step)
{
	uint64_t tried_bytes = step ? candidate->preload_bytes : hot_set_settled_bytes(inputs);

	candidate->preload_bytes = size_for(inputs, tried_bytes + 1);
	return candidate->preload_bytes > tried_bytes;
}

const struct layout_policy preload_set_policy = {
	.about = { "preload_set", "find what nearly every run reads", .is_optional = false },
	.vary = vary_size,
	.depends_on_copies = true,
};
