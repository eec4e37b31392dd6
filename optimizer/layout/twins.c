#include "optimizer/layout/twins.h"

#include <string.h>

/* A group stays a small part of the whole, so that a budget can be spent to its end. */
#define LEAST_GROUPS 256

/* By unit: a hash of its set of users, or NULL if stopped. */
static uint64_t *hash_users(const struct problem *problem, const struct search *search)
{
	g_autofree uint64_t *hash = g_new0(uint64_t, problem->unit_count + 1);

	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		uint64_t mark = scramble(r);

		if (search_stopped_at(search, r))
			return NULL;
		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++)
			hash[problem->units[i]] += mark;
	}
	return g_steal_pointer(&hash);
}

/* Units in no requirement stay single. */
static void group_units(struct twins *twins, const struct problem *problem, const uint64_t *hash)
{
	g_autoptr(GHashTable) open = g_hash_table_new(g_int64_hash, g_int64_equal);
	uint64_t size_limit = MIN(layout_size_limit(problem, 1) / LEAST_GROUPS, UINT32_MAX);
	uint32_t *size = g_new0(uint32_t, problem->unit_count);
	uint32_t count = 0;

	for (uint32_t unit = 0; unit < problem->unit_count; unit++) {
		const uint64_t *twin = hash[unit] ? g_hash_table_lookup(open, &hash[unit]) : NULL;
		uint32_t group = twin ? twins->group_of[twin - hash] : NONE;

		if (!twin || (uint64_t)size[group] + problem->unit_size[unit] > size_limit) {
			group = count++;
			g_hash_table_add(open, (void *)&hash[unit]);
		}
		twins->group_of[unit] = group;
		size[group] += problem->unit_size[unit];
	}
	twins->problem.unit_count = count;
	twins->problem.unit_size = size;
}

/* A requirement needs a group if it needs any member. So if two hashes ever collide, the layout
 * is still valid. */
static void group_requirements(struct twins *twins, const struct problem *problem)
{
	g_autofree uint32_t *last_user = g_new0(uint32_t, twins->problem.unit_count);
	uint32_t *first = g_new0(uint32_t, (size_t)problem->requirement_count + 1);
	uint32_t *groups = g_new(uint32_t, problem_reference_count(problem));
	uint32_t count = 0;

	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++) {
			uint32_t group = twins->group_of[problem->units[i]];

			if (last_user[group] != r + 1)
				groups[count++] = group;
			last_user[group] = r + 1;
		}
		first[r + 1] = count;
	}
	twins->problem.first = first;
	twins->problem.units = g_renew(uint32_t, groups, count);
}

bool twins_find(struct twins *twins, const struct problem *problem, const struct search *search)
{
	g_autofree uint64_t *hash = hash_users(problem, search);

	if (!hash)
		return false;

	g_autofree uint32_t *singly = numbers_below(problem->unit_count + 1);

	*twins = (struct twins){
		.problem = { .requirement_count = problem->requirement_count,
			     .weight = g_memdup2(problem->weight,
						 problem->requirement_count * sizeof(uint32_t)) },
		.original = numbers_below(problem->requirement_count),
		.group_of = g_new(uint32_t, problem->unit_count),
	};
	group_units(twins, problem, hash);
	if (!lists_invert(&twins->members, singly, twins->group_of, problem->unit_count,
			  twins->problem.unit_count, NULL, search)) {
		twins_destroy(twins);
		return false;
	}
	group_requirements(twins, problem);
	return true;
}

static void free_requirements(struct twins *twins)
{
	g_free((void *)twins->problem.weight);
	g_free((void *)twins->problem.first);
	g_free((void *)twins->problem.units);
	g_free(twins->original);
}

void twins_destroy(struct twins *twins)
{
	free_requirements(twins);
	g_free((void *)twins->problem.unit_size);
	g_free(twins->group_of);
	lists_clear(&twins->members);
}

void twins_renumber(struct twins *twins, const uint32_t *order)
{
	struct problem *problem = &twins->problem;
	uint32_t count = problem->requirement_count;
	uint32_t *original = g_new(uint32_t, count);
	uint32_t *weight = g_new(uint32_t, count);
	uint32_t *first = g_new0(uint32_t, (size_t)count + 1);
	uint32_t *groups = g_new(uint32_t, problem_reference_count(problem));

	for (uint32_t rank = 0; rank < count; rank++) {
		uint32_t r = order[rank];
		uint32_t length = problem->first[r + 1] - problem->first[r];

		original[rank] = twins->original[r];
		weight[rank] = problem->weight[r];
		first[rank + 1] = first[rank] + length;
		memcpy(groups + first[rank], problem->units + problem->first[r],
		       length * sizeof(*groups));
	}
	free_requirements(twins);
	twins->original = original;
	problem->weight = weight;
	problem->first = first;
	problem->units = groups;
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
	for (uint32_t new = 0; new < problem->requirement_count; new ++) {
		uint32_t r = twins->original[new];

		for (uint32_t i = groups->first[new]; i < groups->first[new + 1]; i++)
			start_of_group[groups->units[i]] = start[grouped->copy_used[i]];
		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++) {
			uint32_t unit = problem->units[i];

			layout.copy_used[i] = start_of_group[twins->group_of[unit]] + rank[unit];
		}
	}
	return layout;
}
