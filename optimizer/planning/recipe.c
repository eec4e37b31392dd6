#include "optimizer/planning/recipe.h"

#include <math.h>

#include "optimizer/planning/mirror.h"
#include "optimizer/planning/opening.h"
#include "optimizer/planning/segments.h"

enum { MAX_REPLAYED_EXTENTS = 40000 };

struct replay brief_replay(const struct brief *brief, uint32_t visit_count)
{
	const struct trace *trace = brief->trace;

	return (struct replay){
		.trace = trace,
		.first_visit = trace_look_back(trace, trace->visits->len, visit_count,
					       MAX_REPLAYED_EXTENTS),
		.file_count = brief->files.count,
		.file_bytes = brief->files.bytes,
		.setup = brief->setup,
		.one_device = brief->one_device,
		.stop = brief->cancel,
	};
}

struct workload *brief_learn(const struct brief *brief, uint32_t visit_count,
			     struct padding padding, const GArray *pinned)
{
	GArray *units = units_cut(brief->trace, visit_count, &brief->files, padding, pinned);
	bool has_dead_space =
		units->len &&
		g_array_index(units, struct unit, units->len - 1).file == brief->files.count;

	return workload_learn(brief->trace, visit_count, brief->files.count + has_dead_space,
			      units);
}

struct arranger *brief_arranger(const struct brief *brief, const struct workload *workload,
				const struct search *search)
{
	return arranger_new(workload, NULL, brief->room_bytes,
			    device_access_bytes(&brief->setup.store), search);
}

/* Several disks need some of the redundancy for their hottest segments. */
static uint64_t copy_room_bytes(const struct brief *brief, const struct arranger *arranger,
				const struct recipe *recipe)
{
	double unique_bytes = (double)arranger_unique_bytes(arranger);
	double most_bytes = fmin(unique_bytes * brief->redundancy, (double)brief->room_bytes);
	double replica_bytes =
		most_bytes * (brief->disk_count - 1) / brief->disk_count / SEGMENTS_PER_DISK;
	double copied_bytes =
		recipe->is_mirrored ? unique_bytes : (double)arranger_read_bytes(arranger);

	return (uint64_t)fmax(0, fmin(most_bytes - replica_bytes - unique_bytes,
				      (recipe->redundancy - 1) * copied_bytes));
}

struct store_map *recipe_lay_out(const struct brief *brief, const struct recipe *recipe,
				 const struct workload *workload, uint32_t visit_count,
				 struct arranger *arranger)
{
	uint64_t room_bytes = copy_room_bytes(brief, arranger, recipe);
	g_autoptr(GArray) units =
		arranger_run(arranger, recipe->arrangement, recipe->is_mirrored ? 0 : room_bytes);
	uint64_t bytes = 0;

	for (uint32_t i = 0; i < units->len; i++)
		bytes += workload->units[g_array_index(units, uint32_t, i)].size_bytes;
	struct store_map *map = segments_cut(workload, NULL, units,
					     segments_target_bytes(bytes, brief->disk_count));

	opening_choose(brief, visit_count, recipe->opening_bytes, workload, map);
	if (recipe->is_mirrored)
		mirrors_append(workload, room_bytes, map);
	return map;
}
