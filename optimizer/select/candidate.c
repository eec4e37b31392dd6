#include "optimizer/select/candidate.h"

#include "optimizer/layout/hot_units.h"
#include "optimizer/layout/preload_set.h"
#include "optimizer/layout/segments.h"
#include "optimizer/model/learn.h"

enum { MAX_SIMULATED_EXTENTS = 40000 };

struct simulation inputs_simulation(const struct inputs *inputs, uint32_t visit_count)
{
	const struct trace *trace = inputs->trace;

	return (struct simulation){
		.trace = trace,
		.first_visit = trace_look_back(trace, trace->visits->len, visit_count,
					       MAX_SIMULATED_EXTENTS),
		.files = inputs->files,
		.setup = inputs->setup,
		.one_device = inputs->one_device,
		.is_immutable = inputs->is_immutable,
	};
}

struct workload *inputs_learn(const struct inputs *inputs, uint32_t visit_count,
			      double sibling_share, const GArray *pinned)
{
	GArray *units =
		units_cut(inputs->trace, visit_count, &inputs->files, sibling_share, pinned);
	bool has_dead_space =
		units->len &&
		g_array_index(units, struct unit, units->len - 1).file == inputs->files.count;

	uint32_t count = units->len;
	owned(unit_table) table =
		unit_table_new(array_items(units), count, inputs->files.count + has_dead_space);

	return workload_learn(inputs->trace, visit_count, table);
}

uint64_t sequence_bytes(const struct unit_table *table, const GArray *units)
{
	uint64_t bytes = 0;

	for (uint32_t i = 0; i < units->len; i++)
		bytes += table->at[g_array_index(units, uint32_t, i)].size_bytes;
	return bytes;
}

static void preload_first_copies(struct store_map *map, uint32_t count)
{
	map->preload_count = count > 0;
	map->preload = g_memdup2(&(struct copy_run){ 0, count }, sizeof(struct copy_run));
}

/* Takes the map, and keeps one copy of each unit in its preload set. */
static struct store_map *keep_preload_set(const struct workload *workload, struct store_map *map,
					  uint64_t target_bytes)
{
	g_autoptr(GArray) units = g_array_new(FALSE, FALSE, sizeof(uint32_t));
	g_autofree bool *is_kept = g_new0(bool, map->units->count);

	for (uint32_t i = 0; i < map->preload_count; i++) {
		for (uint32_t c = map->preload[i].first; c < map->preload[i].end; c++) {
			uint32_t unit = map->copies[c].unit;

			if (!is_kept[unit])
				g_array_append_val(units, unit);
			is_kept[unit] = true;
		}
	}
	store_map_free(map);
	map = segments_cut(workload, NULL, units, target_bytes);
	preload_first_copies(map, map->copy_count);
	return map;
}

struct store_map *candidate_lay_out(const struct inputs *inputs, const struct candidate *candidate,
				    const struct workload *workload, uint32_t visit_count,
				    struct arranger *arranger, struct step_counts *steps)
{
	g_autoptr(GArray) units = arranger_run(arranger, candidate, steps);
	uint32_t hot_count =
		candidate->gathers_hot_units
			? hot_units_gather(inputs, visit_count, candidate->preload_bytes,
					   workload->units, units)
			: 0;
	uint64_t target_bytes =
		segments_target_bytes(sequence_bytes(workload->units, units), inputs->disk_count);
	struct store_map *map = segments_cut(workload, NULL, units, target_bytes);

	if (hot_count)
		preload_first_copies(map, hot_count);
	else
		preload_set_choose(inputs, visit_count, candidate->preload_bytes, workload, map);
	return candidate->stores == STORE_PRELOAD_SET
		       ? keep_preload_set(workload, map, target_bytes)
		       : map;
}
