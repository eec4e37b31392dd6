#include "optimizer/problem.h"

#include <glib.h>
#include <math.h>

uint64_t *layout_offsets(const struct problem *problem, const struct layout *layout)
{
	uint64_t *offset = g_new0(uint64_t, (size_t)layout->copy_count + 1);

	for (uint32_t copy = 0; copy < layout->copy_count; copy++)
		offset[copy + 1] = offset[copy] + problem->unit_size[layout->unit_at[copy]];
	return offset;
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

uint32_t longest_requirement(const struct problem *problem)
{
	uint32_t longest = 0;

	for (uint32_t r = 0; r < problem->requirement_count; r++)
		longest = MAX(longest, problem_length(problem, r));
	return longest;
}

void problem_group_units(struct problem *grouped, const struct problem *problem,
			 const uint32_t *group_of)
{
	g_autofree uint32_t *last_user = g_new0(uint32_t, grouped->unit_count); /* plus 1 */
	uint32_t *first = g_new0(uint32_t, (size_t)problem->requirement_count + 1);
	uint32_t *groups = g_new(uint32_t, problem_reference_count(problem));
	uint32_t count = 0;

	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++) {
			uint32_t group = group_of[problem->units[i]];

			if (last_user[group] != r + 1)
				groups[count++] = group;
			last_user[group] = r + 1;
		}
		first[r + 1] = count;
	}
	grouped->requirement_count = problem->requirement_count;
	grouped->weight = g_memdup2(problem->weight, problem->requirement_count * sizeof(uint32_t));
	grouped->first = first;
	grouped->units = g_renew(uint32_t, groups, count);
}

uint64_t problem_requirement_size(const struct problem *problem, uint32_t requirement)
{
	uint64_t size = 0;

	for (uint32_t i = problem->first[requirement]; i < problem->first[requirement + 1]; i++)
		size += problem->unit_size[problem->units[i]];
	return size;
}
void problem_clear(struct problem *problem)
{
	g_free((void *)problem->unit_size);
	g_free((void *)problem->weight);
	g_free((void *)problem->first);
	g_free((void *)problem->units);
	g_free((void *)problem->home);
}
