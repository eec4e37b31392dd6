#include "optimizer/solve/methods.h"

#include <fcntl.h>
#include <string.h>

/* A group stays a small part of the whole, so that a budget can be spent to its end. */
#define LEAST_GROUPS 256

/* Twins are found by a hash of their users. If two hashes ever collide, a requirement needs a
 * group that has more than it reads, and the layout is still valid. */
bool twins_find(struct twins *twins, const struct problem *problem, const struct search *search)
{
	g_autofree uint64_t *hash = g_new0(uint64_t, problem->unit_count);

	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		if (search_stopped_at(search, r))
			return false;
		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++)
			hash[problem->units[i]] += scramble(r);
	}

	g_autoptr(GHashTable) open = g_hash_table_new(g_int64_hash, g_int64_equal);
	g_autofree uint32_t *singly = numbers_below(problem->unit_count + 1);
	uint64_t size_limit = MIN(layout_size_limit(problem, 1) / LEAST_GROUPS, UINT32_MAX);
	uint32_t *size = g_new0(uint32_t, problem->unit_count);

	*twins = (struct twins){ .problem.unit_size = size,
				 .group_of = g_new(uint32_t, problem->unit_count) };
	for (uint32_t unit = 0; unit < problem->unit_count; unit++) {
		/* Units in no requirement stay single. */
		const uint64_t *twin = hash[unit] ? g_hash_table_lookup(open, &hash[unit]) : NULL;
		uint32_t group = twin ? twins->group_of[twin - hash] : NONE;

		if (!twin || (uint64_t)size[group] + problem->unit_size[unit] > size_limit) {
			group = twins->problem.unit_count++;
			g_hash_table_add(open, &hash[unit]);
		}
		twins->group_of[unit] = group;
		size[group] += problem->unit_size[unit];
	}
	if (!lists_invert(&twins->members, singly, twins->group_of, problem->unit_count,
			  twins->problem.unit_count, NULL, search)) {
		twins_destroy(twins);
		return false;
	}
	problem_group_units(&twins->problem, problem, twins->group_of);
	return true;
}

void twins_destroy(struct twins *twins)
{
	problem_clear(&twins->problem);
	lists_clear(&twins->members);
	g_free(twins->group_of);
	g_free(twins->original);
}

void twins_renumber(struct twins *twins, const uint32_t *order)
{
	struct problem old = twins->problem;
	uint32_t count = old.requirement_count;
	uint32_t *weight = g_new(uint32_t, count);
	uint32_t *first = g_new0(uint32_t, (size_t)count + 1);
	uint32_t *groups = g_new(uint32_t, problem_reference_count(&old));

	g_assert(!twins->original);
	twins->original = g_memdup2(order, count * sizeof(*order));
	for (uint32_t rank = 0; rank < count; rank++) {
		uint32_t length = problem_length(&old, order[rank]);

		weight[rank] = old.weight[order[rank]];
		first[rank + 1] = first[rank] + length;
		memcpy(groups + first[rank], old.units + old.first[order[rank]],
		       length * sizeof(*groups));
	}
	twins->problem = (struct problem){ old.unit_count, count, g_steal_pointer(&old.unit_size),
					   weight,	   first, .units = groups };
	problem_clear(&old);
}

struct layout twins_expand(const struct twins *twins, const struct problem *problem,
			   const struct layout *grouped)
{
	const struct problem *groups = &twins->problem;
	const struct lists *members = &twins->members;
	g_autofree uint32_t *start = g_new0(uint32_t, (size_t)grouped->copy_count + 1);
	g_autofree uint32_t *start_of_group = g_new(uint32_t, groups->unit_count);
	g_autofree uint32_t *rank = g_new(uint32_t, problem->unit_count); /* within its group */
	struct layout layout;

	for (uint32_t copy = 0; copy < grouped->copy_count; copy++)
		start[copy + 1] = start[copy] + lists_length(members, grouped->unit_at[copy]);
	layout.copy_count = start[grouped->copy_count];
	layout.unit_at = g_new(uint32_t, layout.copy_count);
	layout.copy_used = g_new(uint32_t, problem_reference_count(problem));
	for (uint32_t copy = 0; copy < grouped->copy_count; copy++) {
		const uint32_t *member = members->item + members->first[grouped->unit_at[copy]];

		for (uint32_t k = 0; k < start[copy + 1] - start[copy]; k++) {
			layout.unit_at[start[copy] + k] = member[k];
			rank[member[k]] = k;
		}
	}
	for (uint32_t renumbered = 0; renumbered < problem->requirement_count; renumbered++) {
		uint32_t r = twins->original[renumbered];

		for (uint32_t i = groups->first[renumbered]; i < groups->first[renumbered + 1]; i++)
			start_of_group[groups->units[i]] = start[grouped->copy_used[i]];
		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++) {
			uint32_t unit = problem->units[i];

			layout.copy_used[i] = start_of_group[twins->group_of[unit]] + rank[unit];
		}
	}
	return layout;
}
