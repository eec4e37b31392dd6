#include "optimizer/copy_move/block.h"

#include <math.h>

/* Work, in units of one reference read in a plain pass. */
#define USE_WORK 2
#define USER_WORK 12
#define BLOCK_WORK 32
/* A boundary is looked for this many copies beyond an end of a run, at so many ends. */
#define MOST_SLIDE 24
#define MOST_SLIDES 16

void block_init(struct block *block, struct seek_draft *draft)
{
	uint32_t count = draft->problem->requirement_count;
	uint32_t longest = longest_requirement(draft->problem);

	*block = (struct block){
		.draft = draft,
		.unit = g_new(uint32_t, longest),
		.old_copy = g_new(uint32_t, longest),
		.user = g_new(struct block_user, count),
		.user_index = indexes_of_none(count),
	};
}

void block_destroy(struct block *block)
{
	g_free(block->unit);
	g_free(block->old_copy);
	g_free(block->user);
	g_free(block->user_index);
}

/* Returns whether any of the unit's copies could be dropped. */
static bool mark_copies(struct seek_draft *draft, uint32_t unit, bool in_block)
{
	bool any_loose = false;

	for (uint32_t copy = unit; copy != NONE; copy = draft->list.copy[copy].sibling) {
		draft->list.copy[copy].in_block = in_block;
		any_loose |= !copy_is_fixed(draft, copy);
	}
	return any_loose;
}

void block_open(struct block *block, uint32_t first, uint32_t last)
{
	struct seek_draft *draft = block->draft;
	const struct problem *problem = draft->problem;
	uint32_t owner = block->owner = draft->use[first].requirement;

	block->length = block->user_count = 0;
	block->size = block->new_size = 0;
	block->use_count = 0;
	for (uint32_t use = first; use != draft->use[last].next; use = draft->use[use].next) {
		const struct listed_copy *copy = use_copy(draft, use);

		block->size += copy->size;
		if (!mark_copies(draft, copy->unit, true))
			block->new_size += copy->size;
	}
	for (uint32_t i = problem->first[owner]; i < problem->first[owner + 1]; i++) {
		uint32_t unit = problem->units[i];

		if (draft->list.copy[unit].in_block) {
			block->unit[block->length] = unit;
			block->old_copy[block->length++] = draft->use[draft->use_of[i]].copy;
			block->use_count += draft->first_use[unit + 1] - draft->first_use[unit];
		}
	}
	draft->work += BLOCK_WORK + problem_length(problem, owner) / 2 + 3 * block->length;
}

void block_close(struct block *block)
{
	for (uint32_t k = 0; k < block->length; k++)
		mark_copies(block->draft, block->unit[k], false);
	for (uint32_t i = 0; i < block->user_count; i++)
		block->user_index[block->user[i].requirement] = NONE;
}

static inline bool in_block(const struct seek_draft *draft, uint32_t use)
{
	return use != NONE && use_copy(draft, use)->in_block;
}

/* The rise in a requirement's cost if it gives up the block's units from this use on, as far as
 * they follow each other by address. */
static int64_t rise_by_leaving(const struct seek_draft *draft, uint32_t use)
{
	uint32_t before = draft->use[use].prev;
	int64_t cost = cost_between(draft, before, use);

	do {
		cost += cost_between(draft, use, draft->use[use].next);
		use = draft->use[use].next;
	} while (in_block(draft, use));
	return cost_between(draft, before, use) - cost;
}

void block_find_users(struct block *block)
{
	struct seek_draft *draft = block->draft;
	int64_t offset = 0;

	for (uint32_t k = 0; k < block->length; k++) {
		uint32_t unit = block->unit[k];
		uint32_t old = copy_is_fixed(draft, block->old_copy[k]) ? NONE : block->old_copy[k];
		int64_t end = offset + draft->problem->unit_size[unit];

		for (uint32_t u = draft->first_use[unit]; u < draft->first_use[unit + 1]; u++) {
			const struct use *use = &draft->use[u];
			uint32_t *index = &block->user_index[use->requirement];

			if (*index == NONE) {
				*index = block->user_count++;
				block->user[*index] =
					(struct block_user){ use->requirement, .start = offset,
							     .end = offset };
			}

			struct block_user *user = &block->user[*index];

			user->rise += gap_cost(draft->seek, offset - user->end);
			user->end = end;
			user->shared++;
			user->holds_old |= use->copy == old;
			if (!in_block(draft, use->prev))
				user->rise += rise_by_leaving(draft, u);
		}
		offset = end;
	}
	draft->work += USE_WORK * block->use_count;
}

/* Places */

struct place_search {
	const struct seek_draft *draft;
	double weight; /* the owner's */
	double width;  /* by which the block widens a gap, at most */
	double least;
	uint32_t after;
};

/* `distance` is from the owner's nearest copy, and `own_cover` its share of the cover. */
static void rate_place(struct place_search *search, uint32_t after, int64_t distance,
		       double own_cover)
{
	const struct seek_draft *draft = search->draft;
	double cover = fmax(draft->list.copy[after].cover - own_cover, 0);
	double cost = cover * search->width + search->weight * (double)distance;
	uint32_t next = draft->list.copy[after].next;

	/* Nothing goes among the fixed copies, or parts an unread unit from the one before it. */
	if (cost < search->least &&
	    (next == draft->list.head ||
	     (!copy_is_fixed(draft, next) && unit_is_read(draft, draft->list.copy[next].unit)))) {
		search->least = cost;
		search->after = after;
	}
}

/* Rates the places beyond the copy at one end of a run. */
static void slide(struct place_search *search, uint32_t copy, bool upward, unsigned int most)
{
	const struct copy_list *list = &search->draft->list;
	int64_t distance = 0;

	for (unsigned int i = 0; i <= most && distance < search->draft->seek.reach; i++) {
		rate_place(search, upward ? copy : list->copy[copy].prev, distance, 0);
		copy = upward ? list->copy[copy].next : list->copy[copy].prev;
		if (copy == list->head)
			break;
		distance += list->copy[copy].size;
	}
}

/* It goes backwards through the order of reading from the block's first unit, so that of equal
 * places the one after what is read just before wins. */
uint32_t block_find_place(struct block *block)
{
	struct seek_draft *draft = block->draft;
	const struct problem *problem = draft->problem;
	const uint32_t *use_of = draft->use_of + problem->first[block->owner];
	uint32_t length = problem_length(problem, block->owner);
	struct place_search search = { draft, problem->weight[block->owner],
				       (double)MIN(block->size, draft->seek.reach), INFINITY,
				       NONE };
	unsigned int slides = 0;
	uint32_t slot = 0;

	while (!in_block(draft, use_of[slot]))
		slot++;
	for (uint32_t i = 0; i < length && search.least > 0; i++) {
		slot = (slot ? slot : length) - 1;

		uint32_t u = use_of[slot];
		const struct use *use = &draft->use[u];

		if (!copy_is_stored(&draft->list, use->copy) ||
		    (block->length < length && in_block(draft, u)))
			continue;
		if (in_one_run(draft, u, use->next))
			rate_place(&search, use->copy, 0, search.weight);
		else
			slide(&search, use->copy, true, slides++ < MOST_SLIDES ? MOST_SLIDE : 0);
		if (!in_one_run(draft, use->prev, u))
			slide(&search, use->copy, false, slides++ < MOST_SLIDES ? MOST_SLIDE : 0);
		draft->work += USE_WORK;
	}
	draft->work += MOST_SLIDE * MIN(slides, MOST_SLIDES);
	return search.after;
}

/* The rise in the cost of the gap between two uses, if the block goes between them. */
static int64_t widening(const struct block *block, uint32_t low, uint32_t high)
{
	const struct seek_draft *draft = block->draft;

	if (low == NONE || high == NONE)
		return 0;

	int64_t gap = use_start(draft, high) - use_end(draft, low);

	return gap_cost(draft->seek, gap + block->size) - gap_cost(draft->seek, gap);
}

/* The papers' k_j under a seek: what the block costs the requirements that have a run over its
 * place, if none switches. */
static double penalty_of_place(const struct block *block, int64_t place)
{
	struct seek_draft *draft = block->draft;
	const struct copy_list *list = &draft->list;
	double cost = 0;

	if (block->after == copy_list_last(list))
		return 0;
	for (uint32_t copy = block->after;
	     copy != list->head && place - copy_end(list, copy) < draft->seek.reach;
	     copy = list->copy[copy].prev) {
		const uint32_t *first = &draft->first_use[list->copy[copy].unit];

		for (uint32_t u = first[0]; u < first[1]; u++) {
			const struct use *use = &draft->use[u];

			if (use->copy == copy && use->next != NONE &&
			    use_start(draft, use->next) >= place)
				cost += draft->problem->weight[use->requirement] *
					(double)widening(block, u, use->next);
		}
		draft->work += 1 + first[1] - first[0];
	}
	return cost;
}

/* The papers' Delta A under a seek, with the opposite sign. S is the users for which it is below 0.
 */
static int64_t loss_by_switching(const struct block *block, const struct block_user *user,
				 int64_t place)
{
	const struct seek_draft *draft = block->draft;
	const uint32_t *ordered = ordered_uses(draft, user->requirement);
	uint32_t length = problem_length(draft->problem, user->requirement);
	uint32_t below = use_start(draft, ordered[length - 1]) < place ? length : 0;

	for (uint32_t end = length; below < end;) {
		uint32_t middle = below + (end - below) / 2;

		if (use_start(draft, ordered[middle]) < place)
			below = middle + 1;
		else
			end = middle;
	}

	uint32_t low = below ? ordered[below - 1] : NONE;
	uint32_t high = below < length ? ordered[below] : NONE;
	int64_t loss = user->rise - widening(block, low, high);

	if (user->shared == length)
		return loss;
	while (in_block(draft, low))
		low = draft->use[low].prev;
	while (in_block(draft, high))
		high = draft->use[high].next;
	if (low != NONE)
		loss += gap_cost(draft->seek, place + user->start - use_end(draft, low));
	if (high != NONE)
		loss += gap_cost(draft->seek,
				 use_start(draft, high) + block->size - (place + user->end));
	return loss - cost_between(draft, low, high);
}

/* Vacating the old copies takes T along, which makes the step a move. */
static bool switches(const struct block *block, const struct block_user *user, bool vacates)
{
	return user->requirement == block->owner || user->loss < 0 || (vacates && user->holds_old);
}

bool block_try_place(struct block *block, uint32_t after)
{
	struct seek_draft *draft = block->draft;
	int64_t place = copy_end(&draft->list, after);

	block->after = after;
	block->gain = block->vacating_loss = 0;
	block->needs_vacating = false;
	for (struct block_user *user = block->user; user < block->user + block->user_count;
	     user++) {
		user->loss = loss_by_switching(block, user, place);

		double loss = draft->problem->weight[user->requirement] * (double)user->loss;

		if (switches(block, user, false)) {
			block->gain -= loss;
		} else if (user->holds_old) {
			block->vacating_loss += loss;
			block->needs_vacating = true;
		}
	}
	draft->work += USER_WORK * (uint64_t)block->user_count;
	if (block->gain <= 0)
		return false;
	block->gain -= penalty_of_place(block, place);
	return true;
}

void block_to_change(struct block *block, bool vacates, enum step_scope scope,
		     struct change *change)
{
	struct seek_draft *draft = block->draft;
	struct copy_list *list = &draft->list;
	uint32_t count = 0;

	change_begin(change, scope, block->after,
		     block->gain - (vacates ? block->vacating_loss : 0));
	change->added_size = block->size;
	g_array_append_vals(change->block, block->unit, block->length);
	g_array_set_size(change->switches, (guint)block->use_count);
	for (uint32_t k = 0; k < block->length; k++) {
		uint32_t unit = block->unit[k];

		for (uint32_t u = draft->first_use[unit]; u < draft->first_use[unit + 1]; u++) {
			uint32_t index = block->user_index[draft->use[u].requirement];

			if (switches(block, &block->user[index], vacates))
				g_array_index(change->switches, struct switched_use, count++) =
					(struct switched_use){ u, list->numbered + k };
			else
				use_copy(draft, u)->is_used = true;
		}
		for (uint32_t copy = unit; copy != NONE; copy = list->copy[copy].sibling) {
			if (!list->copy[copy].is_used && !copy_is_fixed(draft, copy))
				change_add_hole(change, list, copy);
			list->copy[copy].is_used = false;
		}
	}
	g_array_set_size(change->switches, count);
	draft->work += block->use_count / 2 + block->length;
}
