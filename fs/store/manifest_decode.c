/* Each take_ function returns false for a value that huddlefs would not have written. */
#include <errno.h>

#include "fs/base/bytes.h"
#include "fs/store/format.h"
#include "fs/store/manifest.h"

static bool is_within(float value, float most)
{
	return value >= 0 && value <= most;
}

static bool take_summary(struct cursor *cursor, struct manifest *manifest)
{
	struct figures *figures = &manifest->figures;

	manifest->number = take_u64(cursor);
	manifest->last_visit = take_u64(cursor);
	manifest->redundancy = take_float(cursor);
	uint32_t length = take_u32(cursor);

	if (length >= sizeof(manifest->method))
		return false;
	take_into(cursor, manifest->method, length);
	figures->est_before_bytes = take_u64(cursor);
	figures->est_bytes = take_u64(cursor);
	figures->seeks_before = take_float(cursor);
	figures->seeks = take_float(cursor);
	return manifest->number && manifest->number <= MAX_TOTAL && manifest->redundancy >= 1 &&
	       strlen(manifest->method) == length && g_str_is_ascii(manifest->method) &&
	       figures->est_before_bytes <= MAX_TOTAL && figures->est_bytes <= MAX_TOTAL &&
	       is_within(figures->seeks_before, 1e10F) && is_within(figures->seeks, 1e10F);
}

static bool take_files(struct cursor *cursor, int format, struct manifest *manifest)
{
	uint32_t count = take_count(cursor, 72);

	for (uint32_t file = 0; file < count; file++) {
		struct file_record record;
		g_autofree char *path =
			file_record_take(cursor, format >= MANIFEST_WITH_BASIS, &record);

		if (!path || file_table_find(manifest->files, path) != NONE ||
		    (!strcmp(path, NO_PATH) && !record.is_void))
			return false;
		record.path = path;
		file_table_add(manifest->files, &record);
	}
	return true;
}

static bool unit_fits(const struct unit *unit, const struct unit *previous,
		      const struct file_table *files)
{
	if (unit->file >= files->records->len || unit->offset_bytes % PAGE_BYTES ||
	    unit->offset_bytes > MAX_TOTAL || !unit->size_bytes ||
	    unit->size_bytes > MAX_UNIT_BYTES)
		return false;
	const struct file_record *record = file_table_at(files, unit->file);

	if (strcmp(record->path, NO_PATH) != 0 && !unit_lies_in(unit, record->stamp.size_bytes))
		return false;
	return !previous || previous->file < unit->file ||
	       (previous->file == unit->file && unit_end(previous) <= unit->offset_bytes);
}

static bool take_units(struct cursor *cursor, struct manifest *manifest)
{
	uint32_t count = take_count(cursor, 24);
	g_autofree struct unit *units = g_new(struct unit, count);

	manifest->checksums = g_new(uint64_t, count);
	for (uint32_t u = 0; u < count; u++) {
		struct unit *unit = &units[u];

		unit->file = take_u32(cursor);
		unit->size_bytes = take_u32(cursor);
		unit->offset_bytes = take_u64(cursor);
		manifest->checksums[u] = take_u64(cursor);
		if (!unit_fits(unit, u ? unit - 1 : NULL, manifest->files))
			return false;
	}
	manifest->units =
		unit_table_new(g_steal_pointer(&units), count, manifest->files->records->len);
	return true;
}

static bool take_requirements(struct cursor *cursor, struct workload *workload)
{
	uint32_t count = workload->requirement_count = take_count(cursor, 12);

	workload->weight = g_new(float, count);
	workload->first_read = g_new0(uint32_t, count + 1);
	workload->first_successor = g_new0(uint32_t, count + 1);
	for (uint32_t r = 0; r < count; r++) {
		workload->weight[r] = take_float(cursor);
		workload->first_read[r + 1] = take_u32(cursor);
		workload->first_successor[r + 1] = take_u32(cursor);
		if (!is_within(workload->weight[r], MAX_REQUIREMENT_WEIGHT) ||
		    workload->first_read[r + 1] <= workload->first_read[r] ||
		    workload->first_successor[r + 1] < workload->first_successor[r])
			return false;
	}
	return true;
}

static bool take_reads(struct cursor *cursor, struct workload *workload)
{
	g_autofree uint32_t *seen_in = g_new0(uint32_t, workload->units->count);
	uint32_t count = take_count(cursor, 4);

	if (count != workload->first_read[workload->requirement_count])
		return false;
	workload->reads = g_new(uint32_t, count);
	workload->chance = g_malloc(count);
	for (uint32_t r = 0; r < workload->requirement_count; r++) {
		for (uint32_t i = workload->first_read[r]; i < workload->first_read[r + 1]; i++) {
			uint32_t unit = workload->reads[i] = take_u32(cursor);

			if (unit >= workload->units->count || seen_in[unit] == r + 1)
				return false;
			seen_in[unit] = r + 1;
			workload->chance[i] = CERTAIN;
		}
	}
	return true;
}

static bool take_successors(struct cursor *cursor, struct workload *workload)
{
	uint32_t count = take_count(cursor, 8);

	workload->successors = g_new(struct successor, count);
	for (uint32_t i = 0; i < count; i++) {
		workload->successors[i].requirement = take_u32(cursor);
		workload->successors[i].share = take_float(cursor);
		if (workload->successors[i].requirement >= workload->requirement_count ||
		    !is_within(workload->successors[i].share, 1))
			return false;
	}
	return count == workload->first_successor[workload->requirement_count];
}

static bool take_copies(struct cursor *cursor, struct manifest *manifest)
{
	struct store_map *map = manifest->map;

	map->copy_count = take_count(cursor, 4);
	map->copies = g_new(struct copy, map->copy_count);
	for (uint32_t c = 0; c < map->copy_count; c++) {
		map->copies[c].unit = take_u32(cursor);
		if (map->copies[c].unit >= manifest->units->count)
			return false;
	}
	return true;
}

static bool take_segments(struct cursor *cursor, struct manifest *manifest)
{
	struct store_map *map = manifest->map;
	uint64_t demand = 0;
	uint32_t c = 0;

	map->segment_count = take_count(cursor, 24);
	manifest->segments = g_new(struct segment_record, map->segment_count);
	for (uint32_t s = 0; s < map->segment_count; s++) {
		uint64_t bytes = 0;

		manifest->segments[s].id = take_u64(cursor);
		manifest->segments[s].demand = take_u64(cursor);
		manifest->segments[s].replica_count = take_u32(cursor);
		uint32_t end = take_u32(cursor);

		if (end <= c || end > map->copy_count || !manifest->segments[s].replica_count ||
		    manifest->segments[s].demand > MAX_TOTAL)
			return false;
		for (; c < end; c++) {
			map->copies[c].segment = s;
			bytes += manifest->units->at[map->copies[c].unit].size_bytes;
		}
		demand += manifest->segments[s].demand;
		if (bytes > MAX_SEGMENT_BYTES || demand > MAX_TOTAL)
			return false;
	}
	return c == map->copy_count;
}

static bool take_preload(struct cursor *cursor, struct store_map *map)
{
	map->preload_count = take_count(cursor, 8);
	map->preload = g_new(struct copy_run, map->preload_count);
	for (uint32_t i = 0; i < map->preload_count; i++) {
		struct copy_run *run = &map->preload[i];

		run->first = take_u32(cursor);
		run->end = take_u32(cursor);
		if (run->first >= run->end || run->end > map->copy_count ||
		    (i && run->first < run[-1].end))
			return false;
	}
	return true;
}

static bool take_chances_and_steps(struct cursor *cursor, struct manifest *manifest,
				   struct workload *predictor)
{
	uint32_t count = predictor->first_read[predictor->requirement_count];

	if (count)
		take_into(cursor, predictor->chance, count);
	manifest->steps.moves = take_u64(cursor);
	manifest->steps.copies = take_u64(cursor);
	manifest->has_chances = true;
	return !(count && memchr(predictor->chance, 0, count)) &&
	       manifest->steps.moves <= MAX_TOTAL && manifest->steps.copies <= MAX_TOTAL;
}

static bool take_body(struct cursor *cursor, int format, struct manifest *manifest,
		      struct workload *predictor)
{
	if (!take_summary(cursor, manifest) || !take_files(cursor, format, manifest) ||
	    !take_units(cursor, manifest))
		return false;
	predictor->units = unit_table_share(manifest->units);
	manifest->map->units = unit_table_share(manifest->units);
	return take_requirements(cursor, predictor) && take_reads(cursor, predictor) &&
	       take_successors(cursor, predictor) && take_copies(cursor, manifest) &&
	       take_segments(cursor, manifest) &&
	       (format == FIRST_MANIFEST_FORMAT || take_preload(cursor, manifest->map)) &&
	       (format < MANIFEST_WITH_CHANCES ||
		take_chances_and_steps(cursor, manifest, predictor)) &&
	       !cursor->overrun && !cursor->left && manifest_format(manifest) == (uint32_t)format;
}

int manifest_decode(GBytes *encoded, struct manifest **result, struct workload **predictor,
		    struct failure *why)
{
	g_autoptr(GBytes) bytes = encoded;
	size_t size = g_bytes_get_size(bytes);
	struct cursor cursor = { g_bytes_get_data(bytes, NULL), size, false };
	int format = format_take_start(&cursor, MANIFEST_MAGIC, MANIFEST_FORMAT);

	if (format == -EPROTO)
		return fail(
			why, format,
			"the store has a newer format than this huddlefs knows: upgrade huddlefs");
	if (format < 0)
		return fail(why, format, "the store's manifest is damaged");
	owned(manifest) manifest = g_new0(struct manifest, 1);
	owned(workload) learnt = g_new0(struct workload, 1);

	manifest->files = file_table_new();
	manifest->map = g_new0(struct store_map, 1);
	if (!take_body(&cursor, format, manifest, learnt))
		return fail(why, -EUCLEAN,
			    "the store's manifest has an impossible value near byte %zu",
			    size - cursor.left);
	/* The indexes take its room. */
	g_clear_pointer(&bytes, g_bytes_unref);
	workload_index(learnt);
	store_map_index(manifest->map);
	*predictor = g_steal_pointer(&learnt);
	*result = g_steal_pointer(&manifest);
	return 0;
}
