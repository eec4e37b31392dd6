#include "fs/store/manifest.h"

#include "fs/base/bytes.h"
#include "fs/store/format.h"

struct manifest *manifest_empty(void)
{
	struct manifest *manifest = g_new0(struct manifest, 1);

	manifest->files = file_table_new();
	manifest->workload = g_new0(struct workload, 1);
	manifest->workload->first_read = g_new0(uint32_t, 1);
	manifest->workload->first_successor = g_new0(uint32_t, 1);
	workload_index(manifest->workload);
	manifest->map = store_map_empty(manifest->workload);
	return manifest;
}

void manifest_free(struct manifest *manifest)
{
	g_clear_pointer(&manifest->files, file_table_free);
	g_clear_pointer(&manifest->workload, workload_free);
	g_clear_pointer(&manifest->map, store_map_free);
	g_free(manifest->checksums);
	g_free(manifest->segments);
	g_free(manifest);
}

static void put_summary(GByteArray *out, const struct manifest *manifest)
{
	put_u64(out, manifest->number);
	put_u64(out, manifest->last_visit);
	put_float(out, manifest->redundancy);
	put_text(out, manifest->method);
	put_u64(out, manifest->figures.est_before_bytes);
	put_u64(out, manifest->figures.est_bytes);
	put_float(out, manifest->figures.seeks_before);
	put_float(out, manifest->figures.seeks);
}

static void put_files(GByteArray *out, const struct file_table *files, uint32_t format)
{
	put_u32(out, files->records->len);
	for (uint32_t file = 0; file < files->records->len; file++)
		file_record_put(out, file_table_at(files, file), format >= MANIFEST_WITH_BASIS);
}

static void put_units(GByteArray *out, const struct workload *workload, const uint64_t *checksums)
{
	put_u32(out, workload->unit_count);
	for (uint32_t u = 0; u < workload->unit_count; u++) {
		put_u32(out, workload->units[u].file);
		put_u32(out, workload->units[u].size_bytes);
		put_u64(out, workload->units[u].offset_bytes);
		put_u64(out, checksums[u]);
	}
}

static void put_requirements(GByteArray *out, const struct workload *workload)
{
	uint32_t count = workload->requirement_count;

	put_u32(out, count);
	for (uint32_t r = 0; r < count; r++) {
		put_float(out, workload->weight[r]);
		put_u32(out, workload->first_read[r + 1]);
		put_u32(out, workload->first_successor[r + 1]);
	}
	put_u32(out, workload->first_read[count]);
	for (uint32_t i = 0; i < workload->first_read[count]; i++)
		put_u32(out, workload->reads[i]);
	put_u32(out, workload->first_successor[count]);
	for (uint32_t i = 0; i < workload->first_successor[count]; i++) {
		put_u32(out, workload->successors[i].requirement);
		put_float(out, workload->successors[i].share);
	}
}

static void put_segments(GByteArray *out, const struct manifest *manifest)
{
	const struct store_map *map = manifest->map;

	put_u32(out, map->copy_count);
	for (uint32_t c = 0; c < map->copy_count; c++)
		put_u32(out, map->copies[c].unit);
	put_u32(out, map->segment_count);
	for (uint32_t s = 0; s < map->segment_count; s++) {
		put_u64(out, manifest->segments[s].id);
		put_u64(out, manifest->segments[s].demand);
		put_u32(out, manifest->segments[s].replica_count);
		put_u32(out, map->first_in_segment[s + 1]);
	}
}

static void put_opening(GByteArray *out, const struct store_map *map)
{
	put_u32(out, map->opening_count);
	for (uint32_t i = 0; i < map->opening_count; i++) {
		put_u32(out, map->opening[i].first);
		put_u32(out, map->opening[i].end);
	}
}

uint32_t manifest_format(const struct manifest *manifest)
{
	const struct file_table *files = manifest->files;
	bool has_basis = file_table_find(files, NO_PATH) != NONE;

	for (uint32_t file = 0; file < files->records->len; file++)
		has_basis |= file_table_at(files, file)->stamp.basis != BASIS_TIMES;
	if (has_basis)
		return MANIFEST_WITH_BASIS;
	return manifest->map->opening_count ? MANIFEST_WITH_OPENING : FIRST_MANIFEST_FORMAT;
}

GBytes *manifest_encode(const struct manifest *manifest)
{
	uint32_t format = manifest_format(manifest);
	GByteArray *out = format_begin(MANIFEST_MAGIC, format);

	put_summary(out, manifest);
	put_files(out, manifest->files, format);
	put_units(out, manifest->workload, manifest->checksums);
	put_requirements(out, manifest->workload);
	put_segments(out, manifest);
	if (format >= MANIFEST_WITH_OPENING)
		put_opening(out, manifest->map);
	format_seal(out->data, out->len);
	return g_byte_array_free_to_bytes(out);
}
