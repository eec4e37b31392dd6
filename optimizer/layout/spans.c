#include "optimizer/layout/spans.h"

#include <math.h>

#include "optimizer/copy_move/choice.h"

/* The dataset counts where it has less than this share of the store's gaps. */
#define MUCH_BETTER 0.5
/* What a manifest can hold. */
#define MOST_EST_BYTES 0x1p62

struct copy_choice {
	struct problem problem;
	struct copy_list list;
	struct chooser chooser;
};

/* Without `counts_dataset`, each of the dataset's units is a seek from any other. */
static struct copy_choice *copy_choice_new(const struct workload *workload,
					   const struct store_map *map, bool counts_dataset)
{
	const struct unit_table *units = workload->units;
	struct copy_choice *choice = g_new(struct copy_choice, 1);
	g_autofree uint32_t *unit_at = g_new(uint32_t, map->copy_count);
	uint64_t *home = units_end_to_end(units, SEEK_GAP_BYTES);

	for (uint32_t u = 0; !counts_dataset && u < units->count; u++)
		home[u] += (uint64_t)u * SEEK_GAP_BYTES;
	for (uint32_t c = 0; c < map->copy_count; c++)
		unit_at[c] = map->copies[c].unit;
	choice->problem = (struct problem){
		.unit_count = units->count,
		.requirement_count = workload->requirement_count,
		.unit_size = units_sizes(units),
		.first = workload->first_read,
		.units = workload->reads,
		.seek_size = SEEK_GAP_BYTES,
		.home = home,
	};
	copy_list_init(&choice->list, &choice->problem, unit_at, map->copy_count);
	chooser_init(&choice->chooser, &choice->list);
	return choice;
}

static void copy_choice_free(struct copy_choice *choice)
{
	chooser_destroy(&choice->chooser);
	copy_list_destroy(&choice->list);
	g_free((void *)choice->problem.unit_size);
	g_free((void *)choice->problem.home);
	g_free(choice);
}

struct spans *spans_new(const struct workload *workload, const struct store_map *map,
			const uint64_t *file_base_bytes)
{
	struct spans *spans = g_new(struct spans, 1);

	*spans = (struct spans){
		.workload = workload,
		.map = map,
		.file_base_bytes = file_base_bytes,
		.segment_base_bytes = g_new0(uint64_t, map->segment_count + 1),
		.among_stored = copy_choice_new(workload, map, false),
		.among_all = copy_choice_new(workload, map, true),
		.before = g_array_new(FALSE, FALSE, sizeof(struct stretch)),
		.in_store = g_array_new(FALSE, FALSE, sizeof(struct stretch)),
		.left_out = g_array_new(FALSE, FALSE, sizeof(struct stretch)),
	};
	for (uint32_t s = 0; s < map->segment_count; s++)
		spans->segment_base_bytes[s + 1] =
			spans->segment_base_bytes[s] + store_map_segment_bytes(map, s);
	return spans;
}

void spans_free(struct spans *spans)
{
	g_free(spans->segment_base_bytes);
	copy_choice_free(spans->among_stored);
	copy_choice_free(spans->among_all);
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

void spans_locate(struct spans *spans, uint32_t requirement)
{
	const struct workload *workload = spans->workload;
	const struct store_map *map = spans->map;
	uint32_t first = workload->first_read[requirement];
	int64_t stored_cost = choose_copies(&spans->among_stored->chooser, requirement);
	bool uses_dataset = (double)choose_copies(&spans->among_all->chooser, requirement) <
			    (double)stored_cost * MUCH_BETTER;
	const struct copy_choice *choice = uses_dataset ? spans->among_all : spans->among_stored;

	g_array_set_size(spans->before, 0);
	g_array_set_size(spans->in_store, 0);
	g_array_set_size(spans->left_out, 0);
	for (uint32_t i = first; i < workload->first_read[requirement + 1]; i++) {
		uint32_t u = workload->reads[i], copy = choice->chooser.chosen[i - first];
		const struct unit *unit = &workload->units->at[u];

		uint32_t position = NONE; /* in the store */

		if (copy_is_stored(&choice->list, copy))
			position = copy - choice->list.head - 1;
		else if (!uses_dataset && store_map_copies(map, u))
			position = map->copies_of[map->first_copy[u]];
		if (position != NONE) {
			const struct copy *stored = &map->copies[position];
			struct stretch stretch = { spans->segment_base_bytes[stored->segment] +
							   stored->offset_bytes,
						   unit->size_bytes, position };

			g_array_append_val(spans->in_store, stretch);
		}
		if (!spans->file_base_bytes)
			continue;

		struct stretch home = { spans->file_base_bytes[unit->file] + unit->offset_bytes,
					unit->size_bytes, u };

		g_array_append_val(spans->before, home);
		if (position == NONE)
			g_array_append_val(spans->left_out, home);
	}
	g_array_sort(spans->before, by_position);
	g_array_sort(spans->in_store, by_position);
	g_array_sort(spans->left_out, by_position);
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

struct figures spans_add_figures(struct spans *spans, struct figures known, uint32_t known_count)
{
	const struct workload *workload = spans->workload;
	double total_weight = 0;

	for (uint32_t r = 0; r < known_count; r++)
		total_weight += workload->weight[r];
	double est_before = (double)known.est_before_bytes, est = (double)known.est_bytes;
	double seeks_before = known.seeks_before * total_weight, seeks = known.seeks * total_weight;

	for (uint32_t r = known_count; r < workload->requirement_count; r++) {
		double weight = workload->weight[r];

		spans_locate(spans, r);
		est_before += weight * (double)stretches_span_bytes(spans->before);
		est += weight * (double)spans_after_bytes(spans);
		seeks_before += weight * count_seeks(spans->before, workload->units->at);
		seeks += weight * (count_seeks(spans->in_store, NULL) +
				   count_seeks(spans->left_out, workload->units->at));
		total_weight += weight;
	}
	if (total_weight == 0)
		return (struct figures){ 0 };
	return (struct figures){ (uint64_t)fmin(round(est_before), MOST_EST_BYTES),
				 (uint64_t)fmin(round(est), MOST_EST_BYTES),
				 (float)(seeks_before / total_weight),
				 (float)(seeks / total_weight) };
}
