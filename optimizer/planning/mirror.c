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

/* Leaves the most read of the chosen segments, as many as fit. */
static void choose_within(const struct workload *workload, const struct store_map *map,
			  uint64_t room_bytes, bool *is_chosen)
{
	g_autofree uint64_t *demand = segments_demand(workload, map);
	g_autoptr(GArray) ranked = g_array_new(FALSE, FALSE, sizeof(struct candidate));

	for (uint32_t s = 0; s < map->segment_count; s++) {
		uint64_t bytes = store_map_segment_bytes(map, workload, s);
		struct candidate candidate = { s, bytes, (double)demand[s] / (double)bytes };

		if (is_chosen[s])
			g_array_append_val(ranked, candidate);
	}
	g_array_sort(ranked, by_demand);
	for (uint32_t i = 0; i < ranked->len; i++) {
		const struct candidate *candidate = &g_array_index(ranked, struct candidate, i);

		if (candidate->bytes > room_bytes)
			is_chosen[candidate->segment] = false;
		else
			room_bytes -= candidate->bytes;
	}
}

/* The last segment's comes first, so that the mirrors continue one another too. */
void mirrors_append(const struct workload *workload, uint64_t room_bytes, struct store_map *map)
{
	g_autofree bool *is_chosen = g_new(bool, map->segment_count);

	for (uint32_t s = 0; s < map->segment_count; s++)
		is_chosen[s] = !is_in_opening(map, s);
	choose_within(workload, map, room_bytes, is_chosen);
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

static bool is_spare(const struct store_map *map, const bool *is_kept, uint32_t segment)
{
	return store_map_is_mirror(map, segment) && is_kept[segment] &&
	       is_kept[map->mirror_of[segment]];
}

uint64_t mirrors_spare_bytes(const struct workload *workload, const struct store_map *map,
			     const bool *is_kept)
{
	uint64_t bytes = 0;

	for (uint32_t s = 0; s < map->segment_count; s++)
		if (is_spare(map, is_kept, s))
			bytes += store_map_segment_bytes(map, workload, s);
	return bytes;
}

void mirrors_thin_out(const struct workload *workload, const struct store_map *map,
		      uint64_t room_bytes, bool *is_kept)
{
	g_autofree bool *is_chosen = g_new(bool, map->segment_count);

	for (uint32_t s = 0; s < map->segment_count; s++)
		is_chosen[s] = is_spare(map, is_kept, s);
	choose_within(workload, map, room_bytes, is_chosen);
	for (uint32_t s = 0; s < map->segment_count; s++)
		if (is_spare(map, is_kept, s))
			is_kept[s] = is_chosen[s];
}
