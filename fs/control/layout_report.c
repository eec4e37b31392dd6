/* layout.json: where the hottest requirements lie, for a report to draw. */
#include "fs/control/actions.h"
#include "fs/maintain/commands.h"
#include "optimizer/layout/spans.h"

enum { HOTTEST_REQUIREMENTS = 24, HOTTEST_FILES = 20, SPAN_BUCKETS = 64 };

struct heat {
	uint32_t index;
	double bytes; /* weighted */
};

static int hottest_first(const void *left, const void *right)
{
	return COMPARE(((const struct heat *)right)->bytes, ((const struct heat *)left)->bytes);
}

static GArray *new_heats(uint32_t count)
{
	GArray *heats = g_array_set_size(g_array_new(FALSE, TRUE, sizeof(struct heat)), count);

	for (uint32_t i = 0; i < count; i++)
		g_array_index(heats, struct heat, i).index = i;
	return heats;
}

static bool is_a_copy(const struct store_map *map, const struct stretch *stretch)
{
	return map && store_map_copies(map, map->copies[stretch->index].unit) > 1;
}

/* Joins what is contiguous. With `map`, the stretches are the store's. */
static json_t *ranges_of(const GArray *stretches, const struct store_map *map)
{
	const struct stretch *stretch = (const struct stretch *)stretches->data;
	json_t *ranges = json_array();

	for (uint32_t i = 0; i < stretches->len;) {
		const struct stretch *first = &stretch[i];
		uint64_t bytes = 0;

		while (i < stretches->len && stretch[i].begin_bytes == first->begin_bytes + bytes &&
		       is_a_copy(map, &stretch[i]) == is_a_copy(map, first))
			bytes += stretch[i++].size_bytes;
		json_array_append_new(ranges,
				      json_pack("[ooo*]", json_count(first->begin_bytes),
						json_count(bytes),
						map ? json_boolean(is_a_copy(map, first)) : NULL));
	}
	return ranges;
}

static json_t *hottest_requirements(struct spans *spans, const GArray *heats)
{
	json_t *list = json_array();

	for (uint32_t i = 0; i < MIN(heats->len, HOTTEST_REQUIREMENTS); i++) {
		uint32_t r = g_array_index(heats, struct heat, i).index;
		uint64_t bytes = 0;

		spans_locate(spans, r);
		for (uint32_t j = 0; j < spans->before->len; j++)
			bytes += g_array_index(spans->before, struct stretch, j).size_bytes;
		json_array_append_new(list, json_pack("{sf so so so}", "weight",
						      (double)spans->workload->weight[r], "bytes",
						      json_count(bytes), "dataset",
						      ranges_of(spans->before, NULL), "store",
						      ranges_of(spans->in_store, spans->map)));
	}
	return list;
}

static json_t *buckets_of(const uint32_t *counts)
{
	json_t *list = json_array();
	uint32_t length = SPAN_BUCKETS;

	while (length && !counts[length - 1])
		length--;
	for (uint32_t i = 0; i < length; i++)
		json_array_append_new(list, json_integer(counts[i]));
	return list;
}

static json_t *span_distribution(struct spans *spans)
{
	uint32_t before[SPAN_BUCKETS] = { 0 }, after[SPAN_BUCKETS] = { 0 };

	for (uint32_t r = 0; r < spans->workload->requirement_count; r++) {
		spans_locate(spans, r);
		before[g_bit_storage(stretches_span_bytes(spans->before)) - 1]++;
		after[g_bit_storage(spans_after_bytes(spans)) - 1]++;
	}
	return json_pack("{so so}", "before", buckets_of(before), "after", buckets_of(after));
}

static json_t *hottest_files(const struct file_list *files, const GArray *heats)
{
	const struct heat *heat = (const struct heat *)heats->data;
	json_t *list = json_array();

	for (uint32_t i = 0; i < MIN(heats->len, HOTTEST_FILES) && heat[i].bytes > 0; i++) {
		const struct file_record *record = file_list_at(files, heat[i].index);

		json_array_append_new(
			list, json_pack("{so so so}", "path", json_text(record->path), "size",
					json_count(record->stamp.size_bytes), "read_bytes",
					json_count((uint64_t)MIN(heat[i].bytes, 0x1p62))));
	}
	return list;
}

static uint64_t dataset_bytes(const struct file_list *files)
{
	uint64_t bytes = 0;

	for (uint32_t file = 0; file < files->records->len; file++) {
		const struct file_record *record = file_list_at(files, file);

		if (S_ISREG(record->mode))
			bytes = MAX(bytes, record->base_bytes + record->stamp.size_bytes);
	}
	return bytes;
}

json_t *control_layout(struct engine *engine)
{
	auto_layout layout = engine_acquire_layout(engine);
	const struct manifest *manifest = layout->manifest;
	const struct workload *predictor = layout->predictor;
	g_autofree uint64_t *bases = file_list_bases(manifest->files);
	owned(spans) spans = spans_new(predictor, manifest->map, bases);
	g_autoptr(GArray) requirements = new_heats(predictor->requirement_count);
	g_autoptr(GArray) files = new_heats(manifest->units->file_count);

	for (uint32_t r = 0; r < predictor->requirement_count; r++) {
		for (uint32_t i = predictor->first_read[r]; i < predictor->first_read[r + 1]; i++) {
			const struct unit *unit = &predictor->units->at[predictor->reads[i]];
			double bytes = (double)predictor->weight[r] * unit->size_bytes;

			g_array_index(requirements, struct heat, r).bytes += bytes;
			g_array_index(files, struct heat, unit->file).bytes += bytes;
		}
	}
	g_array_sort(requirements, hottest_first);
	g_array_sort(files, hottest_first);

	return json_pack("{so so so so so}", "dataset_bytes",
			 json_count(dataset_bytes(manifest->files)), "store_bytes",
			 json_count(store_map_bytes(manifest->map)), "requirements",
			 hottest_requirements(spans, requirements), "spans",
			 span_distribution(spans), "files", hottest_files(manifest->files, files));
}
