#include "optimizer/copy_move/span_draft.h"

#include "optimizer/lists.h"

static void reserve(struct span_draft *draft, uint32_t capacity)
{
	draft->copy = g_renew(struct span_copy, draft->copy, capacity);
	sequence_reserve(&draft->sequence, draft->capacity, capacity);
	draft->capacity = capacity;
}

bool span_draft_init(struct span_draft *draft, const struct problem *problem,
		     const struct layout *layout, const struct search *search)
{
	g_auto(packed_lists) users = { 0 };
	g_auto(packed_lists) copies = { 0 };
	uint32_t count = layout->copy_count, requirements = problem->requirement_count;

	/* Inverting twice sorts each requirement's copies. */
	if (search_stopped(search) ||
	    !lists_invert(&users, problem->first, layout->copy_used, requirements, count, NULL,
			  search) ||
	    !lists_invert(&copies, users.first, users.item, count, requirements, NULL, search))
		return false;
	*draft = (struct span_draft){
		.problem = problem,
		.users = g_steal_pointer(&users.item),
		.copies = g_steal_pointer(&copies.item),
		.copy_count = count,
		.numbered = count,
		.first_free = NONE,
		.run_user = g_new(struct run_user, requirements),
		.run_user_index = indexes_of_none(requirements),
	};
	reserve(draft, count + count / 16 + 1);

	struct sequence_node *node = draft->sequence.node;

	for (uint32_t copy = 0; copy < count; copy++) {
		draft->copy[copy] = (struct span_copy){ layout->unit_at[copy], users.first[copy],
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

void span_draft_destroy(struct span_draft *draft)
{
	sequence_destroy(&draft->sequence);
	g_free(draft->copy);
	g_free(draft->users);
	g_free(draft->copies);
	g_free(draft->run_user);
	g_free(draft->run_user_index);
}

void span_draft_export(const struct span_draft *draft, struct layout *layout)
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

uint32_t span_draft_add_copy(struct span_draft *draft, uint32_t unit, uint32_t after)
{
	uint32_t copy = draft->first_free;

	if (copy != NONE)
		draft->first_free = draft->copy[copy].first_user;
	else
		copy = draft->numbered++;
	if (copy == draft->capacity)
		reserve(draft, copy + MIN(copy / 2 + 1, NONE - copy));
	draft->copy[copy] = (struct span_copy){ .unit = unit, .run_index = NONE };
	draft->copy_count++;
	sequence_insert(&draft->sequence, copy, draft->problem->unit_size[unit], after);
	return copy;
}

void span_draft_remove_copy(struct span_draft *draft, uint32_t copy)
{
	sequence_remove(&draft->sequence, copy);
	draft->copy[copy].first_user = draft->first_free;
	draft->first_free = copy;
	draft->copy_count--;
}
