/* A take_ function returns false for a value that huddlefs would not have written. Those in the
 * tables are left to manifest_check.c. */
#include <errno.h>

#include "fs/base/bytes.h"
#include "fs/store/generation/parts.h"
#include "fs/store/generation/tables.h"
#include "fs/store/segments/format.h"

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

		if (!path || file_list_find(manifest->files, path) != NONE ||
		    (!strcmp(path, NO_PATH) && !record.is_void))
			return false;
		record.path = path;
		file_list_add(manifest->files, &record);
	}
	return true;
}

/* Each table follows its count. */
static struct table_counts take_tables(struct cursor *cursor, struct manifest *manifest,
				       struct workload *predictor)
{
	struct table_counts counts = { manifest->files->records->len,
				       .units = take_count(cursor, 24) };
	struct unit *units = manifest->units->at = g_new(struct unit, counts.units);

	manifest->checksums = g_new(uint64_t, counts.units);
	for (uint32_t u = 0; u < counts.units; u++) {
		units[u].file = take_u32(cursor);
		units[u].size_bytes = take_u32(cursor);
		units[u].offset_bytes = take_u64(cursor);
		manifest->checksums[u] = take_u64(cursor);
	}

	counts.requirements = take_count(cursor, 12);
	predictor->weight = g_new(float, counts.requirements);
	predictor->first_read = g_new0(uint32_t, counts.requirements + 1);
	predictor->first_successor = g_new0(uint32_t, counts.requirements + 1);
	for (uint32_t r = 0; r < counts.requirements; r++) {
		predictor->weight[r] = take_float(cursor);
		predictor->first_read[r + 1] = take_u32(cursor);
		predictor->first_successor[r + 1] = take_u32(cursor);
	}

	/* The chances come last, in the formats that have them. */
	counts.reads = take_count(cursor, 4);
	predictor->reads = g_new(uint32_t, counts.reads);
	predictor->chance = g_malloc(counts.reads);
	for (uint32_t i = 0; i < counts.reads; i++) {
		predictor->reads[i] = take_u32(cursor);
		predictor->chance[i] = CERTAIN;
	}

	counts.successors = take_count(cursor, 8);
	predictor->successors = g_new(struct successor, counts.successors);
	for (uint32_t i = 0; i < counts.successors; i++) {
		predictor->successors[i].requirement = take_u32(cursor);
		predictor->successors[i].share = take_float(cursor);
	}

	counts.copies = take_count(cursor, 4);
	manifest->map->copies = g_new(struct copy, counts.copies);
	for (uint32_t c = 0; c < counts.copies; c++)
		manifest->map->copies[c].unit = take_u32(cursor);
	return counts;
}

static struct table_counts take_parts(struct cursor *cursor, const struct manifest *manifest,
				      GArray *checksums)
{
	struct table_counts counts = { .files = manifest->files->records->len };

	counts.units = take_u32(cursor);
	counts.requirements = take_u32(cursor);
	counts.reads = take_u32(cursor);
	counts.successors = take_u32(cursor);
	counts.copies = take_u32(cursor);
	g_array_set_size(checksums, take_count(cursor, 8));
	for (unsigned i = 0; i < checksums->len; i++)
		g_array_index(checksums, uint64_t, i) = take_u64(cursor);
	return counts;
}

static bool take_segments(struct cursor *cursor, struct manifest *manifest)
{
	struct store_map *map = manifest->map;
	uint64_t demand = 0;

	map->segment_count = take_count(cursor, 24);
	map->first_in_segment = g_renew(uint32_t, map->first_in_segment, map->segment_count + 1);
	manifest->segments = g_new(struct segment_record, map->segment_count);
	for (uint32_t s = 0; s < map->segment_count; s++) {
		struct segment_record *segment = &manifest->segments[s];

		segment->id = take_u64(cursor);
		segment->demand = take_u64(cursor);
		segment->replica_count = take_u32(cursor);
		map->first_in_segment[s + 1] = take_u32(cursor);
		if (!segment->replica_count || segment->demand > MAX_TOTAL - demand)
			return false;
		demand += segment->demand;
	}
	return true;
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

/* A manifest that is being read. */
struct decoding {
	int format;
	struct manifest *manifest;
	struct workload *predictor;
	struct table_counts counts;
	GArray *checksums; /* of its parts */
};

static bool take_body(struct cursor *cursor, struct decoding *decoding)
{
	struct manifest *manifest = decoding->manifest;
	struct workload *predictor = decoding->predictor;
	struct table_counts *counts = &decoding->counts;
	int format = decoding->format;

	if (!take_summary(cursor, manifest) || !take_files(cursor, format, manifest))
		return false;
	*counts = format == MANIFEST_WITH_PARTS ? take_parts(cursor, manifest, decoding->checksums)
						: take_tables(cursor, manifest, predictor);
	manifest->units->file_count = counts->files;
	manifest->units->count = counts->units;
	manifest->map->copy_count = counts->copies;
	predictor->requirement_count = counts->requirements;
	if (!take_segments(cursor, manifest) ||
	    (format >= MANIFEST_WITH_PRELOAD && !take_preload(cursor, manifest->map)))
		return false;
	if (format >= MANIFEST_WITH_CHANCES && predictor->chance)
		take_into(cursor, predictor->chance, counts->reads);
	manifest->has_chances = format >= MANIFEST_WITH_CHANCES;
	manifest->steps.moves = manifest->has_chances ? take_u64(cursor) : 0;
	manifest->steps.copies = manifest->has_chances ? take_u64(cursor) : 0;
	return MAX(manifest->steps.moves, manifest->steps.copies) <= MAX_TOTAL &&
	       !cursor->overrun && !cursor->left;
}

static int refuse_tables(struct failure *why)
{
	return fail(why, -EUCLEAN, "the store's manifest has an impossible value in its tables");
}

static int index_tables(const struct decoding *decoding, struct failure *why)
{
	struct manifest *manifest = decoding->manifest;
	struct store_map *map = manifest->map;

	if (!manifest_tables_are_sound(manifest, decoding->predictor, decoding->counts) ||
	    manifest_format(manifest) != (uint32_t)decoding->format)
		return refuse_tables(why);
	for (uint32_t s = 0; s < map->segment_count; s++)
		for (uint32_t c = map->first_in_segment[s]; c < map->first_in_segment[s + 1]; c++)
			map->copies[c].segment = s;
	unit_table_index(manifest->units);
	workload_index(decoding->predictor);
	store_map_index(map);
	return 0;
}

static int map_tables(const struct decoding *decoding, const struct parts *parts,
		      struct failure *why)
{
	struct manifest *manifest = decoding->manifest;
	struct workload *predictor = decoding->predictor;

	if (!parts || !parts_are_supported())
		return fail(why, -EUCLEAN,
			    "the store's manifest has parts that cannot be read here");
	int error = parts_map(parts, manifest, predictor, decoding->counts, why);

	if (error)
		return error;
	if (!manifest_tables_are_sound(manifest, predictor, decoding->counts) ||
	    !manifest_indexes_are_sound(manifest, predictor, decoding->counts))
		return refuse_tables(why);
	mapping_drop_pages(manifest->units->mapping);
	return 0;
}

int manifest_decode(GBytes *encoded, struct parts *parts, struct manifest **result,
		    struct workload **predictor, struct failure *why)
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
	g_autoptr(GArray) checksums = parts ? g_array_ref(parts->checksums) : parts_list_new();
	owned(manifest) manifest = manifest_empty();
	owned(workload) learnt = g_new0(struct workload, 1);
	struct decoding decoding = { format, manifest, learnt,
				     .checksums = g_array_set_size(checksums, 0) };

	learnt->units = unit_table_share(manifest->units);
	if (!take_body(&cursor, &decoding))
		return fail(why, -EUCLEAN,
			    "the store's manifest has an impossible value near byte %zu",
			    size - cursor.left);
	/* The indexes take its room. */
	g_clear_pointer(&bytes, g_bytes_unref);
	int error = format == MANIFEST_WITH_PARTS ? map_tables(&decoding, parts, why)
						  : index_tables(&decoding, why);

	if (error)
		return error;
	*predictor = g_steal_pointer(&learnt);
	*result = g_steal_pointer(&manifest);
	return 0;
}
