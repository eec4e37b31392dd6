#include "optimizer/planning/spans.h"

#include <math.h>

struct spans *spans_new(const struct workload *workload, const struct store_map *map,
			const uint64_t *file_base_bytes)
{
	struct spans *spans = g_new(struct spans, 1);

	*spans = (struct spans){
		.workload = workload,
		.map = map,
		.file_base_bytes = file_base_bytes,
		.segment_base_bytes = g_new0(uint64_t, map->segment_count + 1),
		.in_window = g_new0(uint32_t, workload->unit_count),
		.before = g_array_new(FALSE, FALSE, sizeof(struct stretch)),
		.in_store = g_array_new(FALSE, FALSE, sizeof(struct stretch)),
		.left_out = g_array_new(FALSE, FALSE, sizeof(struct stretch)),
	};
	for (uint32_t s = 0; s < map->segment_count; s++)
		spans->segment_base_bytes[s + 1] =
			spans->segment_base_bytes[s] + store_map_segment_bytes(map, workload, s);
	return spans;
}

void spans_free(struct spans *spans)
{
	g_free(spans->segment_base_bytes);
	g_free(spans->in_window);
	g_array_unref(spans->before);
	g_array_unref(spans->in_store);
	g_array_unref(spans->left_out);
	g_free(spans);
}

static int by_position(const void *left, const void *right)
{
	return COMPARE(((const struct stretch *)left)->begin_bytes,
		       ((const struct stretch *)right)->begin_bytes);
}

static void add_places(struct spans *spans, uint32_t u)
{
	const struct store_map *map = spans->map;
	const struct unit *unit = &spans->workload->units[u];

	for (uint32_t i = map->first_copy[u]; i < map->first_copy[u + 1]; i++) {
		const struct copy *copy = &map->copies[map->copies_of[i]];
		struct stretch stretch = { spans->segment_base_bytes[copy->segment] +
						   copy->offset_bytes,
					   unit->size_bytes, map->copies_of[i] };

		g_array_append_val(spans->in_store, stretch);
	}
	if (!spans->file_base_bytes)
		return;
	struct stretch home = { spans->file_base_bytes[unit->file] + unit->offset_bytes,
				unit->size_bytes, u };

	g_array_append_val(spans->before, home);
	if (!store_map_copies(map, u))
		g_array_append_val(spans->left_out, home);
}

static uint32_t *window_count(struct spans *spans, const struct stretch *stretch)
{
	return &spans->in_window[spans->map->copies[stretch->index].unit];
}

/* Slides a window over all copies, and keeps the shortest that has one of each unit. */
static void keep_shortest_window(struct spans *spans, uint32_t unit_count)
{
	struct stretch *copy = (struct stretch *)spans->in_store->data;
	uint32_t count = spans->in_store->len, present = 0, first = 0, best_first = 0, kept = 0;
	uint64_t best_bytes = UINT64_MAX;

	for (uint32_t last = 0; last < count; last++) {
		present += !(*window_count(spans, &copy[last]))++;
		while (*window_count(spans, &copy[first]) > 1)
			--*window_count(spans, &copy[first++]);
		uint64_t bytes =
			copy[last].begin_bytes + copy[last].size_bytes - copy[first].begin_bytes;

		if (present == unit_count && bytes < best_bytes) {
			best_bytes = bytes;
			best_first = first;
		}
	}
	/* Every unit's count is now positive, and its first copy in the window clears it. */
	for (uint32_t i = best_first; kept < unit_count; i++) {
		if (*window_count(spans, &copy[i])) {
			*window_count(spans, &copy[i]) = 0;
			copy[kept++] = copy[i];
		}
	}
	g_array_set_size(spans->in_store, kept);
}

void spans_locate(struct spans *spans, uint32_t requirement)
{
	const struct workload *workload = spans->workload;
	uint32_t stored_count = 0;

	g_array_set_size(spans->before, 0);
	g_array_set_size(spans->in_store, 0);
	g_array_set_size(spans->left_out, 0);
	for (uint32_t i = workload->first_read[requirement];
	     i < workload->first_read[requirement + 1]; i++) {
		add_places(spans, workload->reads[i]);
		stored_count += store_map_copies(spans->map, workload->reads[i]) > 0;
	}
	g_array_sort(spans->before, by_position);
	g_array_sort(spans->in_store, by_position);
	g_array_sort(spans->left_out, by_position);
	keep_shortest_window(spans, stored_count);
}

uint64_t stretches_span_bytes(const GArray *stretches)
{
	if (!stretches->len)
		return 0;
	const struct stretch *first = (const struct stretch *)stretches->data;
	const struct stretch *last = &first[stretches->len - 1];

	return last->begin_bytes + last->size_bytes - first->begin_bytes;
}

uint64_t spans_after_bytes(const struct spans *spans)
{
	return stretches_span_bytes(spans->in_store) + stretches_span_bytes(spans->left_out);
}

/* With `units`, the stretches are the dataset's, where another file is another seek. */
static uint32_t count_seeks(const GArray *stretches, const struct unit *units)
{
	const struct stretch *stretch = (const struct stretch *)stretches->data;
	uint32_t seeks = stretches->len > 0;

	for (uint32_t i = 1; i < stretches->len; i++)
		seeks +=
			stretch[i].begin_bytes > stretch[i - 1].begin_bytes +
							 stretch[i - 1].size_bytes +
							 SEEK_GAP_BYTES ||
			(units && units[stretch[i].index].file != units[stretch[i - 1].index].file);
	return seeks;
}

static uint64_t whole_bytes(double bytes)
{
	return (uint64_t)fmin(round(bytes), 0x1p62);
}

struct figures spans_figures(const struct workload *workload, const struct store_map *map,
			     const uint64_t *file_base_bytes)
{
	owned(spans) spans = spans_new(workload, map, file_base_bytes);
	double est_before = 0, est = 0, seeks_before = 0, seeks = 0, total_weight = 0;

	for (uint32_t r = 0; r < workload->requirement_count; r++) {
		double weight = workload->weight[r];

		spans_locate(spans, r);
		est_before += weight * (double)stretches_span_bytes(spans->before);
		est += weight * (double)spans_after_bytes(spans);
		seeks_before += weight * count_seeks(spans->before, workload->units);
		seeks += weight * (count_seeks(spans->in_store, NULL) +
				   count_seeks(spans->left_out, workload->units));
		total_weight += weight;
	}
	if (total_weight == 0)
		return (struct figures){ 0 };
	return (struct figures){ whole_bytes(est_before), whole_bytes(est),
				 (float)(seeks_before / total_weight),
				 (float)(seeks / total_weight) };
}
