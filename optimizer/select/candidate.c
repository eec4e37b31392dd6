#include "optimizer/select/candidate.h"

#include "optimizer/layout/hot_set.h"
#include "optimizer/layout/segments.h"
#include "optimizer/model/workload.h"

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
		.disk_count = inputs->disk_count,
		.is_immutable = inputs->is_immutable,
		.page_cache_bytes = setup_room_bytes(&inputs->setup),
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

struct store_map *candidate_lay_out(const struct inputs *inputs, const struct candidate *candidate,
				    const struct workload *workload, struct arranger *arranger,
				    uint64_t *move_count)
{
	struct arrangement arrangement = arranger_run(arranger, candidate);
	struct store_map *map = segments_cut(workload, NULL, arrangement.units, inputs->disk_count);

	for (uint32_t c = 0; c < arrangement.hot_count; c++)
		preload_set_add(map, c);
	*move_count = arrangement.move_count;
	g_array_unref(arrangement.units);
	return map;
}
