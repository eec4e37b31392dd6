#include "optimizer/planning/mirror.h"

#include "optimizer/planning/segments.h"

struct candidate {
	uint32_t segment;
	uint64_t bytes;
	double demand_for_a_byte;
};

static int by_demand(const void *left, const void *right)
{
	return COMPARE(((const struct candidate *)right)->demand_for_a_byte,
		       ((const struct candidate *)left)->demand_for_a_byte);
}

static bool is_in_opening(const struct store_map *map, uint32_t segment)
{
	for (uint32_t i = 0; i < map->opening_count; i++)
		if (map->opening[i].first <= map->first_in_segment[segment] &&
		    map->first_in_segment[segment + 1] <= map->opening[i].end)
			return true;
	return false;
}

static bool *choose_segments(const struct workload *workload, const struct store_map *map,
			     uint64_t room_bytes)
{
	g_autofree uint64_t *demand = segments_demand(workload, map);
	g_autoptr(GArray) ranked = g_array_new(FALSE, FALSE, sizeof(struct candidate));
	bool *is_chosen = g_new0(bool, map->segment_count);

	for (uint32_t s = 0; s < map->segment_count; s++) {
		uint64_t bytes = store_map_segment_bytes(map, workload, s);
		struct candidate candidate = { s, bytes, (double)demand[s] / (double)bytes };

		if (!is_in_opening(map, s))
			g_array_append_val(ranked, candidate);
	}
	g_array_sort(ranked, by_demand);
	for (uint32_t i = 0; i < ranked->len; i++) {
		const struct candidate *candidate = &g_array_index(ranked, struct candidate, i);

		if (candidate->bytes > room_bytes)
			continue;
		room_bytes -= candidate->bytes;
		is_chosen[candidate->segment] = true;
	}
	return is_chosen;
}

/* The last segment's comes first, so that the mirrors continue one another too. */
void mirrors_append(const struct workload *workload, uint64_t room_bytes, struct store_map *map)
{
	g_autofree bool *is_chosen = choose_segments(workload, map, room_bytes);

	map->copies = g_renew(struct copy, map->copies, 2 * (size_t)map->copy_count);
	for (uint32_t s = map->segment_count; s--;) {
		if (!is_chosen[s])
			continue;
		for (uint32_t c = map->first_in_segment[s + 1]; c-- > map->first_in_segment[s];)
			map->copies[map->copy_count++] =
				(struct copy){ map->copies[c].unit, map->segment_count, 0 };
		map->segment_count++;
	}
	store_map_index(map, workload);
}
