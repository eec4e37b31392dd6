#include "optimizer/layout/segments.h"

#include <math.h>

enum { MIN_SEGMENT_BYTES = 16 << 20, MIN_SPREAD_SEGMENT_BYTES = 1 << 20 };

/* A segment may fall short of the target by this share, to end at a better place. */
#define SLACK 0.25

uint64_t segments_target_bytes(uint64_t store_bytes, uint32_t disk_count)
{
	uint64_t least = disk_count > 1 ? MIN_SPREAD_SEGMENT_BYTES : MIN_SEGMENT_BYTES;

	return CLAMP(store_bytes / SEGMENTS_PER_DISK / MIN(disk_count, 4), least,
		     MAX_SEGMENT_BYTES);
}

/* Without `crossing`, each segment is as long as the target allows. */
static uint32_t end_of_segment(const struct workload *workload, const struct store_map *map,
			       uint32_t first, uint64_t target_bytes, const double *crossing)
{
	uint64_t bytes = 0;
	uint32_t best = NONE;

	for (uint32_t c = first; c < map->copy_count; c++) {
		if ((double)bytes >= (double)target_bytes * (1 - SLACK) &&
		    (best == NONE || !crossing || crossing[c] <= crossing[best]))
			best = c;
		bytes += workload->units->at[map->copies[c].unit].size_bytes;
		if (bytes > target_bytes && best != NONE)
			return best;
	}
	return map->copy_count;
}

static struct store_map *cut(const struct workload *workload, const GArray *kept,
			     const GArray *units, uint64_t target_bytes, const double *crossing)
{
	struct store_map *map = store_map_empty(workload->units);
	uint32_t kept_count = kept ? kept->len : 0;

	map->copy_count = kept_count + units->len;
	map->copies = g_new(struct copy, map->copy_count);
	for (uint32_t c = 0; c < kept_count; c++) {
		map->copies[c] = g_array_index(kept, struct copy, c);
		map->segment_count = map->copies[c].segment + 1;
	}
	for (uint32_t i = 0; i < units->len; i++)
		map->copies[kept_count + i].unit = g_array_index(units, uint32_t, i);
	for (uint32_t c = kept_count; c < map->copy_count; map->segment_count++)
		for (uint32_t end = end_of_segment(workload, map, c, target_bytes, crossing);
		     c < end; c++)
			map->copies[c].segment = map->segment_count;
	store_map_index(map);
	return map;
}

/* For each copy, the weight of the runs that a cut just before it would break. */
static double *crossing_weights(const struct workload *workload, const struct store_map *map)
{
	owned(spans) spans = spans_new(workload, map, NULL);
	double *crossing = g_new0(double, map->copy_count + 1);

	for (uint32_t r = 0; r < workload->requirement_count; r++) {
		spans_locate(spans, r);
		const struct stretch *used = (const struct stretch *)spans->in_store->data;

		for (uint32_t i = 1; i < spans->in_store->len; i++) {
			if (used[i].begin_bytes - used[i - 1].begin_bytes > 8 * SEEK_GAP_BYTES)
				continue;
			crossing[used[i - 1].index + 1] += workload->weight[r];
			crossing[used[i].index + 1] -= workload->weight[r];
		}
	}
	for (uint32_t c = 1; c < map->copy_count; c++)
		crossing[c] += crossing[c - 1];
	return crossing;
}

struct store_map *segments_cut(const struct workload *workload, const GArray *kept,
			       const GArray *units, uint64_t target_bytes)
{
	owned(store_map) even = cut(workload, kept, units, target_bytes, NULL);
	uint32_t kept_count = kept ? kept->len : 0;

	if (!units->len || even->copies[kept_count].segment + 1 == even->segment_count)
		return g_steal_pointer(&even);
	g_autofree double *crossing = crossing_weights(workload, even);

	return cut(workload, kept, units, target_bytes, crossing);
}

uint64_t *segments_demand(struct spans *spans, uint32_t first_requirement)
{
	const struct workload *workload = spans->workload;
	const struct store_map *map = spans->map;
	uint64_t *demand = g_new(uint64_t, map->segment_count);

	for (uint32_t s = 0; s < map->segment_count; s++)
		demand[s] = 1;
	for (uint32_t r = first_requirement; r < workload->requirement_count; r++) {
		spans_locate(spans, r);
		for (uint32_t i = 0; i < spans->in_store->len; i++) {
			const struct stretch *used =
				&g_array_index(spans->in_store, struct stretch, i);

			demand[map->copies[used->index].segment] +=
				(uint64_t)((double)workload->weight[r] * used->size_bytes);
		}
	}
	return demand;
}
