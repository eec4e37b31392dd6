#include "optimizer/planning/store_map.h"

/* Bounds the search for a segment's mirror. */
enum { MAX_MIRRORS_TRIED = 8 };

static bool are_mirrors(const struct store_map *map, uint32_t segment, uint32_t other)
{
	const uint32_t *first = map->first_in_segment;
	uint32_t count = first[segment + 1] - first[segment];

	if (first[other + 1] - first[other] != count)
		return false;
	for (uint32_t i = 0; i < count; i++)
		if (map->copies[first[segment] + i].unit !=
		    map->copies[first[other + 1] - 1 - i].unit)
			return false;
	return true;
}

/* A mirror is known by its units alone, so no manifest has to name it. */
static void pair_with_mirror(struct store_map *map, uint32_t segment)
{
	uint32_t unit = map->copies[map->first_in_segment[segment]].unit;

	for (uint32_t i = 0; i < MIN(store_map_copies(map, unit), MAX_MIRRORS_TRIED); i++) {
		uint32_t other = map->copies[map->copies_of[map->first_copy[unit] + i]].segment;

		if (other > segment && map->mirror_of[other] == NONE &&
		    are_mirrors(map, segment, other)) {
			map->mirror_of[segment] = other;
			map->mirror_of[other] = segment;
			return;
		}
	}
}

static void index_mirrors(struct store_map *map)
{
	map->mirror_of = g_new(uint32_t, map->segment_count);
	for (uint32_t s = 0; s < map->segment_count; s++)
		map->mirror_of[s] = NONE;
	for (uint32_t s = 0; s < map->segment_count; s++)
		if (map->mirror_of[s] == NONE &&
		    map->first_in_segment[s] < map->first_in_segment[s + 1])
			pair_with_mirror(map, s);
}

static void free_indexes(struct store_map *map)
{
	g_free(map->first_in_segment);
	g_free(map->first_copy);
	g_free(map->copies_of);
	g_free(map->mirror_of);
}

void store_map_index(struct store_map *map, const struct workload *workload)
{
	uint32_t *first = g_new0(uint32_t, workload->unit_count + 2);
	uint32_t offset_bytes = 0;

	free_indexes(map);
	map->first_in_segment = g_new0(uint32_t, map->segment_count + 1);
	for (uint32_t c = 0; c < map->copy_count; c++) {
		struct copy *copy = &map->copies[c];

		if (!map->first_in_segment[copy->segment + 1]++)
			offset_bytes = 0;
		copy->offset_bytes = offset_bytes;
		offset_bytes += workload->units[copy->unit].size_bytes;
		first[copy->unit + 2]++;
	}
	counts_to_bounds(map->first_in_segment, map->segment_count);
	/* Shifted by one, the bounds serve as cursors and end up in place. */
	counts_to_bounds(first, workload->unit_count + 1);
	map->copies_of = g_new(uint32_t, map->copy_count);
	for (uint32_t c = 0; c < map->copy_count; c++)
		map->copies_of[first[map->copies[c].unit + 1]++] = c;
	map->first_copy = first;
	index_mirrors(map);
}

void store_map_free(struct store_map *map)
{
	g_free(map->copies);
	g_free(map->opening);
	free_indexes(map);
	g_free(map);
}

struct store_map *store_map_empty(const struct workload *workload)
{
	struct store_map *map = g_new0(struct store_map, 1);

	store_map_index(map, workload);
	return map;
}

uint64_t store_map_segment_bytes(const struct store_map *map, const struct workload *workload,
				 uint32_t segment)
{
	if (map->first_in_segment[segment] == map->first_in_segment[segment + 1])
		return 0;
	const struct copy *last = &map->copies[map->first_in_segment[segment + 1] - 1];

	return (uint64_t)last->offset_bytes + workload->units[last->unit].size_bytes;
}

uint64_t store_map_bytes(const struct store_map *map, const struct workload *workload)
{
	uint64_t bytes = 0;

	for (uint32_t segment = 0; segment < map->segment_count; segment++)
		bytes += store_map_segment_bytes(map, workload, segment);
	return bytes;
}

uint64_t store_map_opening_bytes(const struct store_map *map, const struct workload *workload)
{
	uint64_t bytes = 0;

	for (uint32_t i = 0; i < map->opening_count; i++)
		for (uint32_t c = map->opening[i].first; c < map->opening[i].end; c++)
			bytes += workload->units[map->copies[c].unit].size_bytes;
	return bytes;
}

uint64_t store_map_unique_bytes(const struct store_map *map, const struct workload *workload)
{
	uint64_t bytes = 0;

	for (uint32_t unit = 0; unit < workload->unit_count; unit++)
		if (store_map_copies(map, unit))
			bytes += workload->units[unit].size_bytes;
	return bytes;
}
