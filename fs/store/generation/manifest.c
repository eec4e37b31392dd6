#include "fs/store/generation/manifest.h"

#include "fs/base/bytes.h"
#include "fs/store/generation/tables.h"
#include "fs/store/segments/format.h"

struct manifest *manifest_empty(void)
{
	struct manifest *manifest = g_new0(struct manifest, 1);

	manifest->files = file_list_new();
	manifest->units = unit_table_new(NULL, 0, 0);
	manifest->map = store_map_empty(manifest->units);
	return manifest;
}

void manifest_free(struct manifest *manifest)
{
	if (!manifest->units || !manifest->units->mapping)
		g_free(manifest->checksums);
	g_clear_pointer(&manifest->files, file_list_free);
	g_clear_pointer(&manifest->units, unit_table_free);
	g_clear_pointer(&manifest->map, store_map_free);
	g_free(manifest->segments);
	g_free(manifest);
}

/* Begins a manifest, with its summary and its files. */
static GByteArray *begin_manifest(const struct manifest *manifest, uint32_t format)
{
	const struct file_list *files = manifest->files;
	GByteArray *out = format_begin(MANIFEST_MAGIC, format);
	put_u64(out, manifest->number);
	put_u64(out, manifest->last_visit);
	put_float(out, manifest->redundancy);
	put_text(out, manifest->method);
	put_u64(out, manifest->figures.est_before_bytes);
	put_u64(out, manifest->figures.est_bytes);
	put_float(out, manifest->figures.seeks_before);
	put_float(out, manifest->figures.seeks);
	put_u32(out, files->records->len);
	for (uint32_t file = 0; file < files->records->len; file++)
		file_record_put(out, file_list_at(files, file), format >= MANIFEST_WITH_BASIS);
	return out;
}

/* Each table follows its count. */
static void put_tables(GByteArray *out, const struct manifest *manifest,
		       const struct workload *predictor)
{
	struct table_counts counts = tables_count(manifest, predictor);
	const struct unit *units = manifest->units->at;

	put_u32(out, counts.units);
	for (uint32_t u = 0; u < counts.units; u++) {
		put_u32(out, units[u].file);
		put_u32(out, units[u].size_bytes);
		put_u64(out, units[u].offset_bytes);
		put_u64(out, manifest->checksums[u]);
	}
	put_u32(out, counts.requirements);
	for (uint32_t r = 0; r < counts.requirements; r++) {
		put_float(out, predictor->weight[r]);
		put_u32(out, predictor->first_read[r + 1]);
		put_u32(out, predictor->first_successor[r + 1]);
	}
	put_u32(out, counts.reads);
	for (uint32_t i = 0; i < counts.reads; i++)
		put_u32(out, predictor->reads[i]);
	put_u32(out, counts.successors);
	for (uint32_t i = 0; i < counts.successors; i++) {
		put_u32(out, predictor->successors[i].requirement);
		put_float(out, predictor->successors[i].share);
	}
	put_u32(out, counts.copies);
	for (uint32_t c = 0; c < counts.copies; c++)
		put_u32(out, manifest->map->copies[c].unit);
}

static void put_segments(GByteArray *out, const struct manifest *manifest)
{
	const struct store_map *map = manifest->map;

	put_u32(out, map->segment_count);
	for (uint32_t s = 0; s < map->segment_count; s++) {
		put_u64(out, manifest->segments[s].id);
		put_u64(out, manifest->segments[s].demand);
		put_u32(out, manifest->segments[s].replica_count);
		put_u32(out, map->first_in_segment[s + 1]);
	}
}

static void put_preload(GByteArray *out, const struct store_map *map)
{
	put_u32(out, map->preload_count);
	for (uint32_t i = 0; i < map->preload_count; i++) {
		put_u32(out, map->preload[i].first);
		put_u32(out, map->preload[i].end);
	}
}

static void put_steps(GByteArray *out, const struct manifest *manifest)
{
	put_u64(out, manifest->steps.moves);
	put_u64(out, manifest->steps.copies);
}

uint32_t manifest_find_segment(const struct manifest *manifest, uint64_t id)
{
	for (uint32_t s = 0; s < manifest->map->segment_count; s++)
		if (manifest->segments[s].id == id)
			return s;
	return NONE;
}

uint32_t manifest_format(const struct manifest *manifest)
{
	const struct file_list *files = manifest->files;
	bool has_basis = file_list_find(files, NO_PATH) != NONE;

	for (uint32_t file = 0; file < files->records->len; file++)
		has_basis |= file_list_at(files, file)->stamp.basis != BASIS_TIMES;
	for (uint32_t u = 0; u < manifest->units->count; u++)
		if (manifest->units->at[u].size_bytes > USUAL_UNIT_BYTES)
			return MANIFEST_WITH_LARGE_UNITS;
	if (manifest->has_chances)
		return MANIFEST_WITH_CHANCES;
	if (has_basis)
		return MANIFEST_WITH_BASIS;
	return manifest->map->preload_count ? MANIFEST_WITH_PRELOAD : FIRST_MANIFEST_FORMAT;
}

GBytes *manifest_encode(const struct manifest *manifest, const struct workload *predictor)
{
	uint32_t format = manifest_format(manifest);
	GByteArray *out = begin_manifest(manifest, format);
	put_tables(out, manifest, predictor);
	put_segments(out, manifest);
	if (format >= MANIFEST_WITH_PRELOAD)
		put_preload(out, manifest->map);
	if (format >= MANIFEST_WITH_CHANCES) {
		put_bytes(out, predictor->chance,
			  predictor->first_read[predictor->requirement_count]);
		put_steps(out, manifest);
	}
	format_seal(out->data, out->len);
	return g_byte_array_free_to_bytes(out);
}

GBytes *manifest_encode_with_parts(const struct manifest *manifest,
				   const struct workload *predictor, const GArray *checksums)
{
	struct table_counts counts = tables_count(manifest, predictor);
	GByteArray *out = begin_manifest(manifest, MANIFEST_WITH_PARTS);
	put_u32(out, counts.units);
	put_u32(out, counts.requirements);
	put_u32(out, counts.reads);
	put_u32(out, counts.successors);
	put_u32(out, counts.copies);
	put_u32(out, checksums->len);
	for (unsigned i = 0; i < checksums->len; i++)
		put_u64(out, g_array_index(checksums, uint64_t, i));
	put_segments(out, manifest);
	put_preload(out, manifest->map);
	put_steps(out, manifest);
	format_seal(out->data, out->len);
	return g_byte_array_free_to_bytes(out);
}
