#include "optimizer/model/store_map.h"

void store_map_index(struct store_map *map)
{
	uint32_t *first = g_new0(uint32_t, map->units->count + 2);
	uint32_t offset_bytes = 0;

	g_free(map->first_copy);
	g_free(map->copies_of);
	g_free(map->first_in_segment);
	map->first_in_segment = g_new0(uint32_t, map->segment_count + 1);
	for (uint32_t c = 0; c < map->copy_count; c++) {
		struct copy *copy = &map->copies[c];

		if (!map->first_in_segment[copy->segment + 1]++)
			offset_bytes = 0;
		copy->offset_bytes = offset_bytes;
		offset_bytes += map->units->at[copy->unit].size_bytes;
		first[copy->unit + 2]++;
	}
	counts_to_bounds(map->first_in_segment, map->segment_count);
	/* Shifted by one, the bounds serve as cursors and end up in place. */
	counts_to_bounds(first, map->units->count + 1);
	map->copies_of = g_new(uint32_t, map->copy_count);
	for (uint32_t c = 0; c < map->copy_count; c++)
		map->copies_of[first[map->copies[c].unit + 1]++] = c;
	map->first_copy = first;
}

void store_map_free(struct store_map *map)
{
	g_clear_pointer(&map->units, unit_table_free);
	if (!map->is_mapped) {
		g_free(map->copies);
		g_free(map->first_copy);
		g_free(map->copies_of);
	}
	g_free(map->preload);
	g_free(map->first_in_segment);
	g_free(map);
}

struct store_map *store_map_empty(struct unit_table *units)
{
	struct store_map *map = g_new0(struct store_map, 1);

	map->units = unit_table_share(units);
	store_map_index(map);
	return map;
}

uint64_t store_map_segment_bytes(const struct store_map *map, uint32_t segment)
{
	if (map->first_in_segment[segment] == map->first_in_segment[segment + 1])
		return 0;
	const struct copy *last = &map->copies[map->first_in_segment[segment + 1] - 1];

	return (uint64_t)last->offset_bytes + map->units->at[last->unit].size_bytes;
}

uint64_t store_map_bytes(const struct store_map *map)
{
	uint64_t bytes = 0;

	for (uint32_t segment = 0; segment < map->segment_count; segment++)
		bytes += store_map_segment_bytes(map, segment);
	return bytes;
}

uint64_t store_map_preload_bytes(const struct store_map *map)
{
	uint64_t bytes = 0;

	for (uint32_t i = 0; i < map->preload_count; i++)
		for (uint32_t c = map->preload[i].first; c < map->preload[i].end; c++)
			bytes += map->units->at[map->copies[c].unit].size_bytes;
	return bytes;
}

uint64_t store_map_unique_bytes(const struct store_map *map)
{
	uint64_t bytes = 0;

	for (uint32_t unit = 0; unit < map->units->count; unit++)
		if (store_map_copies(map, unit))
			bytes += map->units->at[unit].size_bytes;
	return bytes;
}
