#include "optimizer/copy_move/cost.h"

#include <string.h>

struct ends layout_ends(const struct problem *problem, const struct layout *layout,
			uint32_t requirement)
{
	uint32_t copy = layout->copy_used[problem->first[requirement]];
	struct ends ends = { copy, copy };

	for (uint32_t i = problem->first[requirement] + 1; i < problem->first[requirement + 1];
	     i++) {
		ends.first = MIN(ends.first, layout->copy_used[i]);
		ends.last = MAX(ends.last, layout->copy_used[i]);
	}
	return ends;
}

double layout_est(const struct problem *problem, const struct layout *layout)
{
	g_autofree uint64_t *offset = layout_offsets(problem, layout);
	double est = 0;

	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		struct ends ends = layout_ends(problem, layout, r);

		est += (double)(offset[ends.last + 1] - offset[ends.first]) * problem->weight[r];
	}
	return est;
}

struct seek seek_of(const struct problem *problem)
{
	uint64_t dataset_end = 0;

	if (problem->seek_size) {
		int64_t size = (int64_t)MIN(problem->seek_size, HOME_LIMIT);

		return (struct seek){ size, size };
	}
	for (uint32_t unit = 0; problem->home && unit < problem->unit_count; unit++)
		dataset_end = MAX(dataset_end, problem->home[unit] + problem->unit_size[unit]);
	return (struct seek){ (int64_t)HOME_LIMIT, (int64_t)dataset_end };
}

static size_t end_of_ascent(const struct located *located, size_t at, size_t count)
{
	while (at + 1 < count && located[at].start <= located[at + 1].start)
		at++;
	return MIN(at + 1, count);
}

/* Merges each two ascents into one, and returns how many are left. */
static size_t merge_ascents(const struct located *from, struct located *to, size_t count)
{
	size_t ascents = 0;

	for (size_t at = 0; at < count; ascents++) {
		size_t middle = end_of_ascent(from, at, count);
		size_t end = end_of_ascent(from, middle, count);

		for (size_t left = at, right = middle; at < end; at++) {
			bool takes_left = right == end ||
					  (left < middle && from[left].start <= from[right].start);

			to[at] = from[takes_left ? left++ : right++];
		}
	}
	return ascents;
}

void located_sort(struct located *located, struct located *spare, size_t count)
{
	if (end_of_ascent(located, 0, count) == count)
		return;
	while (merge_ascents(located, spare, count) > 1)
		if (merge_ascents(spare, located, count) == 1)
			return;
	memcpy(located, spare, count * sizeof(*located));
}

int64_t located_gap_cost(struct seek seek, const struct located *located, size_t count)
{
	int64_t cost = 0;

	for (size_t i = 1; i < count; i++)
		cost += gap_cost(seek, located[i].start - located_end(&located[i - 1]));
	return cost;
}

uint64_t *layout_costs(const struct problem *problem, const struct layout *layout)
{
	uint32_t longest = longest_requirement(problem);
	g_autofree uint64_t *offset = layout_offsets(problem, layout);
	g_autofree struct located *located = g_new(struct located, 2 * (size_t)longest);
	uint64_t *costs = g_new0(uint64_t, problem->requirement_count);
	struct seek seek = seek_of(problem);

	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		uint32_t length = problem_length(problem, r);

		for (uint32_t k = 0; k < length; k++) {
			uint32_t unit = problem->units[problem->first[r] + k];
			uint32_t copy = layout->copy_used[problem->first[r] + k];

			located[k].start = copy == FROM_DATASET
						   ? (int64_t)problem->home[unit]
						   : STORE_START + (int64_t)offset[copy];
			located[k].size = problem->unit_size[unit];
			costs[r] += located[k].size;
		}
		located_sort(located, located + longest, length);
		costs[r] += (uint64_t)located_gap_cost(seek, located, length);
	}
	return costs;
}

double layout_cost(const struct problem *problem, const struct layout *layout)
{
	g_autofree uint64_t *costs = layout_costs(problem, layout);
	double cost = 0;

	for (uint32_t r = 0; r < problem->requirement_count; r++)
		cost += (double)costs[r] * problem->weight[r];
	return cost;
}
