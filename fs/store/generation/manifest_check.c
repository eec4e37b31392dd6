#include "fs/store/generation/tables.h"

#include "fs/store/segments/format.h"

/* Whether `first` cuts `total` items into `count` lists of at least `least` each. */
static bool are_bounds(const uint32_t *first, uint32_t count, uint32_t total, uint32_t least)
{
	for (uint32_t i = 0; i < count; i++)
		if (first[i + 1] < (uint64_t)first[i] + least)
			return false;
	return !first[0] && first[count] == total;
}

static bool unit_fits(const struct unit *unit, const struct unit *previous,
		      const struct file_list *files)
{
	if (unit->file >= files->records->len || unit->offset_bytes % PAGE_BYTES ||
	    unit->offset_bytes > MAX_TOTAL || !unit->size_bytes ||
	    unit->size_bytes > MAX_UNIT_BYTES)
		return false;
	const struct file_record *record = file_list_at(files, unit->file);

	if (!unit_lies_in(unit, record->stamp.size_bytes) && strcmp(record->path, NO_PATH) != 0)
		return false;
	return !previous || previous->file < unit->file ||
	       (previous->file == unit->file && unit_end(previous) <= unit->offset_bytes);
}

static bool requirements_are_sound(const struct workload *workload, uint32_t read_count)
{
	g_autofree uint32_t *seen_in = g_new0(uint32_t, workload->units->count);

	if (!are_bounds(workload->first_read, workload->requirement_count, read_count, 1))
		return false;
	for (uint32_t r = 0; r < workload->requirement_count; r++) {
		if (!is_within(workload->weight[r], MAX_REQUIREMENT_WEIGHT))
			return false;
		for (uint32_t i = workload->first_read[r]; i < workload->first_read[r + 1]; i++) {
			uint32_t unit = workload->reads[i];

			if (unit >= workload->units->count || seen_in[unit] == r + 1 ||
			    !workload->chance[i])
				return false;
			seen_in[unit] = r + 1;
		}
	}
	return true;
}

static bool links_are_sound(const uint32_t *first, const struct successor *links,
			    struct table_counts counts)
{
	for (uint32_t i = 0; i < counts.successors; i++)
		if (links[i].requirement >= counts.requirements || !is_within(links[i].share, 1))
			return false;
	return are_bounds(first, counts.requirements, counts.successors, 0);
}

static bool copies_are_sound(const struct store_map *map)
{
	if (!are_bounds(map->first_in_segment, map->segment_count, map->copy_count, 1))
		return false;
	for (uint32_t s = 0; s < map->segment_count; s++) {
		uint64_t bytes = 0;

		for (uint32_t c = map->first_in_segment[s]; c < map->first_in_segment[s + 1]; c++) {
			if (map->copies[c].unit >= map->units->count)
				return false;
			bytes += map->units->at[map->copies[c].unit].size_bytes;
		}
		if (bytes > MAX_SEGMENT_BYTES)
			return false;
	}
	return true;
}

bool manifest_tables_are_sound(const struct manifest *manifest, const struct workload *predictor,
			       struct table_counts counts)
{
	const struct unit *units = manifest->units->at;

	for (uint32_t u = 0; u < manifest->units->count; u++)
		if (!unit_fits(&units[u], u ? &units[u - 1] : NULL, manifest->files))
			return false;
	return copies_are_sound(manifest->map) && requirements_are_sound(predictor, counts.reads) &&
	       links_are_sound(predictor->first_successor, predictor->successors, counts);
}

static bool file_index_is_sound(const struct unit_table *units)
{
	if (!are_bounds(units->first_of_file, units->file_count, units->count, 0))
		return false;
	for (uint32_t u = 0; u < units->count; u++) {
		struct unit_run run = units_of_file(units, units->at[u].file);

		if (u < run.first || u >= run.end)
			return false;
	}
	return true;
}

/* Whether `item` comes next in the unit's list, of which `taken` counts what was met before. */
static bool comes_next(const uint32_t *first, const uint32_t *items, uint32_t *taken, uint32_t unit,
		       uint32_t item)
{
	uint32_t place = first[unit] + taken[unit]++;

	return place < first[unit + 1] && items[place] == item;
}

static bool copy_index_is_sound(const struct store_map *map)
{
	g_autofree uint32_t *taken = g_new0(uint32_t, map->units->count);

	if (!are_bounds(map->first_copy, map->units->count, map->copy_count, 0))
		return false;
	for (uint32_t s = 0; s < map->segment_count; s++) {
		uint32_t offset_bytes = 0;

		for (uint32_t c = map->first_in_segment[s]; c < map->first_in_segment[s + 1]; c++) {
			const struct copy *copy = &map->copies[c];

			if (copy->segment != s || copy->offset_bytes != offset_bytes ||
			    !comes_next(map->first_copy, map->copies_of, taken, copy->unit, c))
				return false;
			offset_bytes += map->units->at[copy->unit].size_bytes;
		}
	}
	return true;
}

static bool user_index_is_sound(const struct workload *workload, uint32_t read_count)
{
	g_autofree uint32_t *taken = g_new0(uint32_t, workload->units->count);

	if (!are_bounds(workload->first_user, workload->units->count, read_count, 0))
		return false;
	for (uint32_t r = workload->requirement_count; r--;)
		for (uint32_t i = workload->first_read[r]; i < workload->first_read[r + 1]; i++)
			if (!comes_next(workload->first_user, workload->users, taken,
					workload->reads[i], r))
				return false;
	return true;
}

bool manifest_indexes_are_sound(const struct manifest *manifest, const struct workload *predictor,
				struct table_counts counts)
{
	return file_index_is_sound(manifest->units) && copy_index_is_sound(manifest->map) &&
	       user_index_is_sound(predictor, counts.reads) &&
	       links_are_sound(predictor->first_predecessor, predictor->predecessors, counts);
}
