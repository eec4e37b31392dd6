#include "optimizer/copy_move/change.h"

#include <fcntl.h>

void change_init(struct change *change)
{
	*change = (struct change){
		.block = g_array_new(FALSE, FALSE, sizeof(uint32_t)),
		.switches = g_array_new(FALSE, FALSE, sizeof(struct switched_use)),
		.holes = g_array_new(FALSE, FALSE, sizeof(uint32_t)),
	};
}

void change_destroy(struct change *change)
{
	g_array_unref(change->block);
	g_array_unref(change->switches);
	g_array_unref(change->holes);
}

void change_begin(struct change *change, enum step_scope scope, uint32_t after, double gain)
{
	*change = (struct change){
		.scope = scope,
		.after = after,
		.block = g_array_set_size(change->block, 0),
		.switches = g_array_set_size(change->switches, 0),
		.holes = g_array_set_size(change->holes, 0),
		.gain = gain,
	};
}

void change_add_hole(struct change *change, const struct copy_list *list, uint32_t copy)
{
	g_array_append_val(change->holes, copy);
	change->added_size -= list->copy[copy].size;
}

/* Makes the switches, or undoes them. */
static void exchange_copies(struct seek_draft *draft, struct change *change)
{
	for (uint32_t i = 0; i < change->switches->len; i++) {
		struct switched_use *other =
			&g_array_index(change->switches, struct switched_use, i);
		uint32_t copy = draft->use[other->use].copy;

		draft->use[other->use].copy = other->copy;
		other->copy = copy;
	}
	draft->work += change->switches->len / 2;
}

/* Returns what the users of a copy gain on the gaps that end at it. */
static double sight_users(struct seek_draft *draft, uint32_t number, int64_t open, int64_t closed)
{
	const struct listed_copy *copy = &draft->list.copy[number];
	const struct use *use = draft->use + draft->first_use[copy->unit];
	const struct use *end = draft->use + draft->first_use[copy->unit + 1];
	double gain = 0;

	draft->work += 1 + (uint64_t)(end - use);
	for (; use < end; use++) {
		struct sighting *last = &draft->sighting[use->requirement];

		if (use->copy != number)
			continue;
		if (last->walk == draft->walk && open - closed != last->end_open - last->end_closed)
			gain += draft->problem->weight[use->requirement] *
				(double)(gap_cost(draft->seek, open - last->end_open) -
					 gap_cost(draft->seek, closed - last->end_closed));
		*last = (struct sighting){ draft->walk, open + copy->size, closed + copy->size };
	}
	return gain;
}

/* Returns the gain from closing a hole and all that are linked to it by less than a seek. Those
 * lose their marks. */
static double walk_holes(struct seek_draft *draft, uint32_t copy)
{
	struct listed_copy *ring = draft->list.copy;
	int64_t open = 0, closed = 0, last_hole = 0;
	double gain = 0;

	/* The walk begins a seek before the first hole of the group. */
	for (int64_t solid = 0; solid < draft->seek.reach && ring[copy].prev != draft->list.head;) {
		copy = ring[copy].prev;
		solid = ring[copy].is_hole ? 0 : solid + ring[copy].size;
	}
	draft->walk++;
	for (; copy != draft->list.head; copy = ring[copy].next) {
		if (open > closed && closed - last_hole >= draft->seek.reach)
			break;
		if (ring[copy].is_hole) {
			ring[copy].is_hole = false;
			last_hole = closed;
		} else {
			gain += sight_users(draft, copy, open, closed);
			closed += ring[copy].size;
		}
		open += ring[copy].size;
	}
	return gain;
}

void change_count_holes(struct seek_draft *draft, struct change *change)
{
	const uint32_t *hole = (const uint32_t *)change->holes->data;

	if (change->counts_holes || !change->holes->len)
		return;
	copy_list_link(&draft->list, (const uint32_t *)change->block->data, change->block->len,
		       change->after);
	exchange_copies(draft, change);
	for (uint32_t i = 0; i < change->holes->len; i++)
		draft->list.copy[hole[i]].is_hole = true;
	for (uint32_t i = 0; i < change->holes->len; i++)
		if (draft->list.copy[hole[i]].is_hole)
			change->gain += walk_holes(draft, hole[i]);
	exchange_copies(draft, change);
	copy_list_unlink(&draft->list, change->block->len);
	change->counts_holes = true;
}

void change_apply(struct seek_draft *draft, struct change *change)
{
	struct copy_list *list = &draft->list;
	const struct switched_use *switched = (const struct switched_use *)change->switches->data;
	uint32_t first = list->numbered;

	copy_list_insert(list, (const uint32_t *)change->block->data, change->block->len,
			 change->after);
	exchange_copies(draft, change);
	/* A guess at the new copies' cover: what lay over their place, and their users as far as
	 * those go on. */
	for (uint32_t copy = first; copy < list->numbered; copy++)
		list->copy[copy].cover = list->copy[change->after].cover;
	for (uint32_t i = 0; change->block->len && i < change->switches->len; i++) {
		const struct use *use = &draft->use[switched[i].use];

		if (use->copy != list->numbered - 1)
			list->copy[use->copy].cover +=
				(float)draft->problem->weight[use->requirement];
	}
	for (uint32_t i = 0; i < change->holes->len; i++)
		copy_list_remove(&draft->list, g_array_index(change->holes, uint32_t, i));
	draft->work += copy_list_settle(&draft->list);
	draft->change_count++;
	for (uint32_t i = 0; i < change->switches->len; i++) {
		uint32_t r = draft->use[switched[i].use].requirement;

		if (draft->changed_at[r] != draft->change_count)
			seek_draft_reorder(draft, r);
		draft->changed_at[r] = draft->change_count;
	}
}
