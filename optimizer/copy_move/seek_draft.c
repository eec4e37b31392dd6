#include "optimizer/copy_move/seek_draft.h"

/* Work, in units of one reference read in a plain pass. */
#define REORDER_WORK 2

void seek_draft_reorder(struct seek_draft *draft, uint32_t requirement)
{
	uint32_t length = problem_length(draft->problem, requirement);
	uint32_t *ordered = ordered_uses(draft, requirement);
	struct located *located = draft->located;

	for (uint32_t k = 0; k < length; k++)
		located[k] =
			(struct located){ .start = use_start(draft, ordered[k]), .id = ordered[k] };
	located_sort(located, located + length, length);
	for (uint32_t k = 0; k < length; k++) {
		ordered[k] = located[k].id;
		draft->use[ordered[k]].prev = k ? located[k - 1].id : NONE;
		draft->use[ordered[k]].next = k + 1 < length ? located[k + 1].id : NONE;
	}
	draft->work += REORDER_WORK * (uint64_t)length;
}

bool seek_draft_init(struct seek_draft *draft, const struct problem *problem,
		     const struct layout *layout, const struct copy_move_terms *terms,
		     const struct search *search)
{
	uint32_t references = problem_reference_count(problem);
	struct copy_list *list = &draft->list;

	if (search_stopped(search))
		return false;
	*draft = (struct seek_draft){
		.problem = problem,
		.seek = seek_of(problem),
		.keeps_last_copy = terms->keeps_last_copy,
		.use = g_new(struct use, references),
		.first_use = g_new0(uint32_t, (size_t)problem->unit_count + 2),
		.use_of = g_new(uint32_t, references),
		.ordered = g_new(uint32_t, references),
		.located = g_new(struct located, 2 * (size_t)longest_requirement(problem)),
		.sighting = g_new0(struct sighting, problem->requirement_count),
		.changed_at = g_new0(uint64_t, problem->requirement_count),
	};
	copy_list_init(list, problem, layout->unit_at, layout->copy_count);
	draft->last_fixed = list->head + MIN(terms->fixed_count, layout->copy_count);
	draft->first_written = list->numbered;

	/* Shifted by one, the bounds of each unit's uses serve as cursors and end up in place. */
	for (uint32_t i = 0; i < references; i++)
		draft->first_use[problem->units[i] + 2]++;
	counts_to_bounds(draft->first_use, problem->unit_count + 1);
	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		if (search_stopped(search)) {
			seek_draft_destroy(draft);
			return false;
		}
		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++) {
			uint32_t unit = problem->units[i], at = layout->copy_used[i];
			uint32_t copy = at == FROM_DATASET ? unit : list->head + 1 + at;
			uint32_t use = draft->first_use[unit + 1]++;

			draft->ordered[i] = draft->use_of[i] = use;
			draft->use[use] = (struct use){ .requirement = r, .copy = copy };
			list->copy[copy].is_used = true;
		}
		seek_draft_reorder(draft, r);
	}
	/* From the end, so that of a unit's unused copies the first is the one to be kept. */
	for (uint32_t copy = list->numbered; copy--;) {
		if (copy_is_stored(list, copy) && !list->copy[copy].is_used &&
		    unit_is_read(draft, list->copy[copy].unit) && copy_may_go(draft, copy))
			copy_list_remove(list, copy);
		list->copy[copy].is_used = false;
	}
	copy_list_settle(list);
	return true;
}

void seek_draft_destroy(struct seek_draft *draft)
{
	copy_list_destroy(&draft->list);
	g_free(draft->use);
	g_free(draft->first_use);
	g_free(draft->use_of);
	g_free(draft->ordered);
	g_free(draft->located);
	g_free(draft->sighting);
	g_free(draft->changed_at);
}

void seek_draft_export(const struct seek_draft *draft, struct layout *layout, GArray *written)
{
	const struct copy_list *list = &draft->list;
	g_autofree uint32_t *position = g_new(uint32_t, list->numbered);
	uint32_t copy = list->head;

	layout->copy_count = list->count;
	layout->unit_at = g_renew(uint32_t, layout->unit_at, list->count);
	for (uint32_t at = 0; at < list->count; at++) {
		copy = list->copy[copy].next;
		position[copy] = at;
		layout->unit_at[at] = list->copy[copy].unit;
		if (written)
			g_array_index(g_array_set_size(written, at + 1), bool, at) =
				copy >= draft->first_written;
	}
	for (uint32_t i = 0; i < problem_reference_count(draft->problem); i++) {
		copy = draft->use[draft->use_of[i]].copy;
		layout->copy_used[i] = copy_is_stored(list, copy) ? position[copy] : FROM_DATASET;
	}
}

void seek_draft_measure_cover(struct seek_draft *draft)
{
	struct copy_list *list = &draft->list;
	uint32_t references = problem_reference_count(draft->problem);
	g_autofree int64_t *rise = g_new0(int64_t, list->numbered);
	int64_t cover = 0;

	for (uint32_t use = 0; use < references; use++) {
		const struct use *low = &draft->use[use];

		if (copy_is_stored(list, low->copy) && in_one_run(draft, use, low->next)) {
			rise[low->copy] += draft->problem->weight[low->requirement];
			rise[draft->use[low->next].copy] -=
				draft->problem->weight[low->requirement];
		}
	}
	for (uint32_t copy = list->copy[list->head].next; copy != list->head;
	     copy = list->copy[copy].next) {
		cover += rise[copy];
		list->copy[copy].cover = (float)cover;
	}
	draft->work += references + list->count;
}
