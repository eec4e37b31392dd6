#include "optimizer/layout/segments.h"

enum { MIN_SEGMENT_BYTES = 16 << 20, MIN_SPREAD_SEGMENT_BYTES = 1 << 20 };

/* A segment may fall short of the target by this share, to end at a better place. */
#define SLACK 0.25

uint64_t segments_target_bytes(uint64_t store_bytes, uint32_t disk_count)
{
	uint64_t least = disk_count > 1 ? MIN_SPREAD_SEGMENT_BYTES : MIN_SEGMENT_BYTES;

	return CLAMP(store_bytes / SEGMENTS_PER_DISK / MIN(disk_count, 4), least,
		     MAX_SEGMENT_BYTES);
}

/* Gives the copies from `first` on their segments, numbered from `segment`. Without `crossing`,
 * each is as long as the target allows. */
static void cut(struct store_map *map, uint32_t first, uint32_t segment, uint64_t target_bytes,
		const double *crossing)
{
	for (; first < map->copy_count; segment++) {
		uint32_t best = NONE, c = first;

		for (uint64_t bytes = 0; c < map->copy_count; c++) {
			if ((double)bytes >= (double)target_bytes * (1 - SLACK) &&
			    (best == NONE || !crossing || crossing[c] <= crossing[best]))
				best = c;
			bytes += map->units->at[map->copies[c].unit].size_bytes;
			if (bytes > target_bytes && best != NONE)
				break;
		}
		for (uint32_t end = c < map->copy_count ? best : c; first < end; first++)
			map->copies[first].segment = segment;
	}
	map->segment_count = segment;
	store_map_index(map);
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

struct store_map *segments_cut(const struct workload *workload, const GArray *reused,
			       const GArray *units, uint32_t disk_count)
{
	struct store_map *map = store_map_empty(workload->units);
	uint32_t reused_count = reused ? reused->len : 0;
	uint32_t segment =
		reused_count ? g_array_index(reused, struct copy, reused_count - 1).segment + 1 : 0;
	uint64_t bytes = 0;

	map->copy_count = reused_count + units->len;
	map->copies = g_new(struct copy, map->copy_count);
	for (uint32_t c = 0; c < map->copy_count; c++) {
		if (c < reused_count)
			map->copies[c] = g_array_index(reused, struct copy, c);
		else
			map->copies[c].unit = g_array_index(units, uint32_t, c - reused_count);
		bytes += map->units->at[map->copies[c].unit].size_bytes;
	}
	/* Requirements can only be located in a map that has been cut somehow. */
	cut(map, reused_count, segment, segments_target_bytes(bytes, disk_count), NULL);
	if (map->segment_count > segment + 1) {
		g_autofree double *crossing = crossing_weights(workload, map);

		cut(map, reused_count, segment, segments_target_bytes(bytes, disk_count), crossing);
	}
	return map;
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
