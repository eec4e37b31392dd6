#include "optimizer/layout/layout.h"

#include <glib.h>
#include <math.h>

uint64_t *layout_offsets(const struct problem *problem, const struct layout *layout)
{
	uint64_t *offset = g_new0(uint64_t, (size_t)layout->copy_count + 1);

	for (uint32_t copy = 0; copy < layout->copy_count; copy++)
		offset[copy + 1] = offset[copy] + problem->unit_size[layout->unit_at[copy]];
	return offset;
}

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

static uint64_t span(const struct problem *problem, const struct layout *layout,
		     const uint64_t *offset, uint32_t requirement)
{
	struct ends ends = layout_ends(problem, layout, requirement);

	return offset[ends.last + 1] - offset[ends.first];
}

uint64_t layout_est(const struct problem *problem, const struct layout *layout)
{
	g_autofree uint64_t *offset = layout_offsets(problem, layout);
	uint64_t est = 0;

	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		uint64_t cost;

		if (__builtin_mul_overflow(span(problem, layout, offset, r), problem->weight[r],
					   &cost) ||
		    __builtin_add_overflow(est, cost, &est))
			return UINT64_MAX;
	}
	return est;
}

double layout_est_real(const struct problem *problem, const struct layout *layout)
{
	g_autofree uint64_t *offset = layout_offsets(problem, layout);
	double est = 0;

	for (uint32_t r = 0; r < problem->requirement_count; r++)
		est += (double)span(problem, layout, offset, r) * problem->weight[r];
	return est;
}

uint64_t layout_size(const struct problem *problem, const struct layout *layout)
{
	uint64_t size = 0;

	for (uint32_t copy = 0; copy < layout->copy_count; copy++)
		size += problem->unit_size[layout->unit_at[copy]];
	return size;
}

uint64_t layout_size_limit(const struct problem *problem, double redundancy)
{
	uint64_t unique = 0;

	for (uint32_t unit = 0; unit < problem->unit_count; unit++)
		unique += problem->unit_size[unit];
	if (!unique || !(redundancy > 1))
		return unique;

	double limit = floor(redundancy * (double)unique);

	if (limit >= (double)INT64_MAX)
		return INT64_MAX;
	/* 1.15 times 100 is just under 115 in binary, and yet 115 / 100 is 1.15. */
	if ((limit + 1) / (double)unique <= redundancy)
		limit++;
	return MAX(unique, (uint64_t)limit);
}

struct layout layout_from_order(const struct problem *problem, const uint32_t *order)
{
	g_autofree uint32_t *position = g_new(uint32_t, problem->unit_count);
	uint32_t references = problem_reference_count(problem);
	struct layout layout = {
		.copy_count = problem->unit_count,
		.unit_at = g_memdup2(order, problem->unit_count * sizeof(*order)),
		.copy_used = g_new(uint32_t, references),
	};

	for (uint32_t copy = 0; copy < layout.copy_count; copy++)
		position[order[copy]] = copy;
	for (uint32_t i = 0; i < references; i++)
		layout.copy_used[i] = position[problem->units[i]];
	return layout;
}

struct layout layout_clone(const struct problem *problem, const struct layout *layout)
{
	return (struct layout){
		.copy_count = layout->copy_count,
		.unit_at = g_memdup2(layout->unit_at, layout->copy_count * sizeof(uint32_t)),
		.copy_used = g_memdup2(layout->copy_used,
				       problem_reference_count(problem) * sizeof(uint32_t)),
	};
}

void layout_free(struct layout *layout)
{
	g_free(layout->unit_at);
	g_free(layout->copy_used);
	*layout = (struct layout){ 0 };
}
