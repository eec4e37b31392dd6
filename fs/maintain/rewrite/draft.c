#include "fs/maintain/rewrite/draft.h"

#include "fs/base/path.h"
#include "fs/store/segments/format.h"
#include "optimizer/layout/segments.h"
#include "optimizer/layout/spans.h"

static const struct file_record dead_space = { NO_PATH, .mode = S_IFREG, .is_void = true };

static void keep_with_folders(const struct file_list *survey, uint32_t file, bool *kept)
{
	g_autofree char *path = g_strdup(file_list_at(survey, file)->path);

	while (file != NONE && !kept[file]) {
		kept[file] = true;
		path[path_folder_length(path)] = '\0';
		file = file_list_find(survey, path);
	}
}

/* Keeps the files that have units, and renumbers them in the same order. A file past the survey's
 * is the dead space. */
static struct file_list *narrow_files(const struct file_list *survey, struct unit_table *units)
{
	struct file_list *files = file_list_new();
	g_autofree bool *kept = g_new0(bool, units->file_count);
	uint32_t *first = units->first_of_file;

	for (uint32_t file = 0; file < survey->records->len; file++)
		if (first[file] < first[file + 1])
			keep_with_folders(survey, file, kept);
	for (uint32_t file = 0; file < units->file_count; file++) {
		bool is_dead_space = file == survey->records->len;

		if (!kept[file] && !is_dead_space)
			continue;
		for (uint32_t u = first[file]; u < first[file + 1]; u++)
			units->at[u].file = files->records->len;
		first[files->records->len] = first[file];
		file_list_add(files, is_dead_space ? &dead_space : file_list_at(survey, file));
	}
	units->file_count = files->records->len;
	first[units->file_count] = units->count;
	return files;
}

static void reuse_segment(struct manifest *manifest, uint32_t segment, const struct manifest *old,
			  uint32_t old_segment)
{
	const struct store_map *map = manifest->map;
	const struct copy *from = &old->map->copies[old->map->first_in_segment[old_segment]];

	manifest->segments[segment].id = old->segments[old_segment].id;
	manifest->segments[segment].replica_count = old->segments[old_segment].replica_count;
	for (uint32_t c = map->first_in_segment[segment]; c < map->first_in_segment[segment + 1];
	     c++)
		manifest->checksums[map->copies[c].unit] = old->checksums[from++->unit];
}

struct draft *draft_new(struct proposal *proposal, const struct file_list *survey,
			const struct manifest *old)
{
	struct manifest *manifest = g_new0(struct manifest, 1);
	struct workload *workload = g_steal_pointer(&proposal->workload);
	struct store_map *map = manifest->map = g_steal_pointer(&proposal->map);

	manifest->number = old->number + 1;
	g_strlcpy(manifest->method, proposal->method, sizeof(manifest->method));
	manifest->steps = proposal->steps;
	manifest->has_chances = true;
	manifest->units = unit_table_share(workload->units);
	manifest->files = narrow_files(survey, manifest->units);
	manifest->checksums = g_new0(uint64_t, workload->units->count);
	manifest->segments = g_new0(struct segment_record, map->segment_count);
	g_autofree uint64_t *bases = file_list_bases(manifest->files);
	owned(spans) spans = spans_new(workload, map, bases);
	g_autofree uint64_t *demand = segments_demand(spans, proposal->known_count);

	manifest->figures = spans_add_figures(
		spans, proposal->known_count ? old->figures : (struct figures){ 0 },
		proposal->known_count);
	for (uint32_t s = 0; s < map->segment_count; s++) {
		manifest->segments[s].demand = demand[s];
		if (s < proposal->reused_count && proposal->known_count)
			manifest->segments[s].demand +=
				old->segments[proposal->reused_from[s]].demand - 1;
		if (s < proposal->reused_count)
			reuse_segment(manifest, s, old, proposal->reused_from[s]);
		else
			manifest->segments[s].id = segment_new_id();
	}
	struct draft *draft = g_new(struct draft, 1);

	*draft = (struct draft){ manifest, workload, proposal->reused_count,
				 .written_count = map->first_in_segment[proposal->reused_count] };
	return draft;
}

void draft_free(struct draft *draft)
{
	g_clear_pointer(&draft->predictor, workload_free);
	g_clear_pointer(&draft->manifest, manifest_free);
	g_clear_pointer(&draft->holdings, g_array_unref);
	json_decref(draft->notes);
	g_free(draft);
}
