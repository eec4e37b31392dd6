#include "optimizer/layout/draft.h"

static void reserve(struct draft *draft, uint32_t capacity)
{
	draft->copy = g_renew(struct copy, draft->copy, capacity);
	sequence_reserve(&draft->sequence, draft->capacity, capacity);
	draft->capacity = capacity;
}

/* Inverting twice sorts each requirement's copies. */
static bool list_users_and_copies(struct draft *draft, const struct layout *layout,
				  struct lists *users, const struct search *search)
{
	const struct problem *problem = draft->problem;
	g_auto(packed_lists) copies = { 0 };

	if (!lists_invert(users, problem->first, layout->copy_used, problem->requirement_count,
			  layout->copy_count, NULL, search) ||
	    !lists_invert(&copies, users->first, users->item, layout->copy_count,
			  problem->requirement_count, NULL, search))
		return false;
	draft->users = g_steal_pointer(&users->item);
	draft->copies = g_steal_pointer(&copies.item);
	return true;
}

bool draft_init(struct draft *draft, const struct problem *problem, const struct layout *layout,
		const struct search *search)
{
	g_auto(packed_lists) users = { 0 };
	uint32_t count = layout->copy_count;

	*draft = (struct draft){
		.problem = problem,
		.copy_count = count,
		.numbered = count,
		.first_free = NONE,
	};
	if (search_stopped(search) || !list_users_and_copies(draft, layout, &users, search))
		return false;
	reserve(draft, count + count / 16 + 1);

	struct sequence_node *node = draft->sequence.node;

	for (uint32_t copy = 0; copy < count; copy++) {
		draft->copy[copy] = (struct copy){ layout->unit_at[copy], users.first[copy],
						   lists_length(&users, copy), NONE };
		node[copy].size = problem->unit_size[layout->unit_at[copy]];
	}
	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		node[draft->copies[problem->first[r]]].opens += problem->weight[r];
		node[draft->copies[problem->first[r + 1] - 1]].closes += problem->weight[r];
	}
	sequence_build(&draft->sequence, count);
	return true;
}

void draft_destroy(struct draft *draft)
{
	sequence_destroy(&draft->sequence);
	g_free(draft->copy);
	g_free(draft->users);
	g_free(draft->copies);
}

void draft_export(const struct draft *draft, struct layout *layout)
{
	const struct problem *problem = draft->problem;
	g_autofree uint32_t *position = g_new(uint32_t, draft->numbered);
	g_autofree uint32_t *position_of_unit = g_new(uint32_t, problem->unit_count);
	uint32_t copy = NONE;

	layout->copy_count = draft->copy_count;
	layout->unit_at = g_renew(uint32_t, layout->unit_at, draft->copy_count);
	for (uint32_t at = 0; at < draft->copy_count; at++) {
		copy = sequence_next(&draft->sequence, copy);
		position[copy] = at;
		layout->unit_at[at] = draft->copy[copy].unit;
	}
	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++) {
			uint32_t at = position[draft->copies[i]];

			position_of_unit[layout->unit_at[at]] = at;
		}
		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++)
			layout->copy_used[i] = position_of_unit[problem->units[i]];
	}
}

uint32_t draft_add_copy(struct draft *draft, uint32_t unit, uint32_t after)
{
	uint32_t copy = draft->first_free;

	if (copy != NONE)
		draft->first_free = draft->copy[copy].first_user;
	else
		copy = draft->numbered++;
	if (copy == draft->capacity)
		reserve(draft, copy + MIN(copy / 2 + 1, NONE - copy));
	draft->copy[copy] = (struct copy){ .unit = unit, .run_index = NONE };
	draft->copy_count++;
	sequence_insert(&draft->sequence, copy, draft->problem->unit_size[unit], after);
	return copy;
}

void draft_remove_copy(struct draft *draft, uint32_t copy)
{
	sequence_remove(&draft->sequence, copy);
	draft->copy[copy].first_user = draft->first_free;
	draft->first_free = copy;
	draft->copy_count--;
}
