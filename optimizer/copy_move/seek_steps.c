/* The candidates of copy/move under a seek. Each requirement is two: one to write it whole, and
 * one to adopt other copies. Each use is one more, for the run that it begins and for its unit, if
 * that is at an end of a run.
 *
 * There are far more than the work allows for. So a sweep weighs none: it puts each among the
 * copies by its *promise*, what its owner alone could gain for each byte, and the loop weighs those
 * that come to the top. It passes over those that were weighed since their owner last
 * changed. */
#include <math.h>

#include "optimizer/copy_move/block.h"
#include "optimizer/copy_move/choice.h"
#include "optimizer/copy_move/steps.h"

/* Of one requirement's runs and units, a sweep takes the most promising. */
#define MOST_PARTS 16
/* With more holes than this, a step has to gain enough with them open. */
#define FEW_HOLES 16
/* A step's work, with the weighing in vain that goes with it, in lengths of a requirement. */
#define STEP_WORK 150
/* The effort between two sweeps. One costs about 3. */
#define SWEEP_EFFORT 15
/* Others gain by a step too, so it may beat its promise. Promises count once for each so much
 * effort: the more there is, the more candidates are weighed before one is taken. */
#define OPTIMISM_EFFORT 100
#define MOST_OPTIMISM 8
/* An adoption seldom gains much of its requirement's slack. */
#define ADOPTION_SHARE 0.25
/* A candidate that keeps this share of its promise is worth weighing. */
#define KEPT_SHARE 0.8

enum { WHOLE, ADOPTION, PER_REQUIREMENT };

struct seek_state {
	struct seek_draft draft;
	struct block block;
	struct chooser chooser;
	struct change trial;
	struct change best[2]; /* by kind */
	uint32_t first_part;   /* the candidate of use 0 */
	/* Times are counts of changes, plus 1. */
	uint32_t *weighed_at; /* by candidate */
	uint64_t round_began; /* what was weighed before is due again */
	bool found_any;	      /* the last sweep */
	uint64_t next_sweep;  /* in work */
	float *promise;	      /* by candidate, when it last got its place among the copies */
	double optimism;      /* a promise counts this many times */
};

static bool open_steps(struct loop *loop, const struct problem *problem,
		       const struct layout *layout)
{
	g_autofree struct seek_state *state = g_new0(struct seek_state, 1);
	const struct copy_move_terms *terms = loop->terms;
	double mean_length = (double)problem_reference_count(problem) / problem->requirement_count;

	if (!seek_draft_init(&state->draft, problem, layout, terms, loop->search))
		return false;
	block_init(&state->block, &state->draft);
	chooser_init(&state->chooser, &state->draft.list);
	change_init(&state->trial);
	change_init(&state->best[STEP_MOVE]);
	change_init(&state->best[STEP_COPY]);
	state->first_part = PER_REQUIREMENT * problem->requirement_count;
	loop->candidate_count = state->first_part + problem_reference_count(problem);
	state->weighed_at = g_new0(uint32_t, loop->candidate_count);
	loop->work = &state->draft.work;
	loop->size = state->draft.list.size;
	loop->mean_size = (double)layout_size_limit(problem, 1) / problem->unit_count;
	state->promise = g_new0(float, loop->candidate_count);
	state->optimism =
		CLAMP((double)terms->work_limit / (double)copy_move_work(problem, OPTIMISM_EFFORT),
		      1, MOST_OPTIMISM);
	/* Small steps make the most of the room, and large ones of the work. A step is charged the
	 * share of the room that it takes of the work, so that both run out together. */
	if (!terms->strict && !terms->end_when_full && terms->size_limit > loop->size)
		loop->step_size = (double)(terms->size_limit - loop->size) * STEP_WORK *
				  mean_length / ((double)terms->work_limit + 1);
	loop->steps = g_steal_pointer(&state);
	return true;
}

static void close_steps(struct loop *loop)
{
	struct seek_state *state = loop->steps;

	g_free(state->promise);
	g_free(state->weighed_at);
	change_destroy(&state->best[STEP_COPY]);
	change_destroy(&state->best[STEP_MOVE]);
	change_destroy(&state->trial);
	chooser_destroy(&state->chooser);
	block_destroy(&state->block);
	seek_draft_destroy(&state->draft);
	g_free(state);
}

/* Weighing */

static void offer_trial(struct loop *loop)
{
	struct seek_state *state = loop->steps;
	struct change trial = state->trial;
	enum step_kind kind = trial.added_size > 0 ? STEP_COPY : STEP_MOVE;
	uint64_t added_size = (uint64_t)MAX(trial.added_size, 0);

	if (trial.gain <= loop->terms->least_gain && trial.holes->len <= FEW_HOLES &&
	    loop_has_room(loop, added_size))
		change_count_holes(&state->draft, &trial);
	if (loop_offer(loop, trial.gain, added_size)) {
		state->trial = state->best[kind];
		state->best[kind] = trial;
	}
}

static void weigh_place(struct loop *loop, enum step_scope scope, uint32_t after)
{
	struct seek_state *state = loop->steps;
	struct block *block = &state->block;
	const struct listed_copy *ring = state->draft.list.copy;
	double hope = 0; /* a guess at the most that closing the block's old places could gain */

	if (!block_try_place(block, after))
		return;
	for (uint32_t k = 0; block->length <= FEW_HOLES && k < block->length; k++) {
		const struct listed_copy *old = &ring[block->old_copy[k]];

		if (!copy_is_fixed(&state->draft, block->old_copy[k]))
			hope += (double)old->size * MIN(old->cover, ring[old->prev].cover);
	}

	double least = loop->terms->least_gain - hope;

	if (block->gain >= least) {
		block_to_change(block, false, scope, &state->trial);
		offer_trial(loop);
	}
	if (block->needs_vacating && block->gain - block->vacating_loss >= least) {
		block_to_change(block, true, scope, &state->trial);
		offer_trial(loop);
	}
}

/* The end of the store comes first, since it cuts nothing: another place has to gain more. */
static void weigh_block(struct loop *loop, enum step_scope scope, uint32_t first, uint32_t last)
{
	struct seek_state *state = loop->steps;
	struct block *block = &state->block;
	uint32_t end = copy_list_last(&state->draft.list);

	block_open(block, first, last);
	if (loop_has_room(loop, (uint64_t)block->new_size)) {
		uint32_t near = block_find_place(block);

		block_find_users(block);
		weigh_place(loop, scope, end);
		if (near != NONE && near != end)
			weigh_place(loop, scope, near);
	}
	block_close(block);
}

/* Whether a use's copy is dropped if the use goes to another that exists. */
static bool leaves_hole(const struct seek_draft *draft, uint32_t use)
{
	uint32_t copy = draft->use[use].copy, unit = use_copy(draft, use)->unit;

	if (!copy_may_go(draft, copy))
		return false;
	for (uint32_t other = draft->first_use[unit]; other < draft->first_use[unit + 1]; other++)
		if (other != use && draft->use[other].copy == copy)
			return false;
	return true;
}

static void weigh_adoption(struct loop *loop, uint32_t r)
{
	struct seek_state *state = loop->steps;
	struct seek_draft *draft = &state->draft;
	const uint32_t *use = draft->use_of + draft->problem->first[r];
	uint32_t length = problem_length(draft->problem, r);
	int64_t gain = -choose_copies(&state->chooser, r);

	for (uint32_t slot = 0; slot < length; slot++)
		gain += cost_between(draft, use[slot], draft->use[use[slot]].next);
	draft->work += state->chooser.work + length;
	if (gain <= 0)
		return;
	change_begin(&state->trial, SCOPE_ADOPTION, draft->list.head,
		     (double)gain * draft->problem->weight[r]);
	for (uint32_t slot = 0; slot < length; slot++) {
		struct switched_use switched = { use[slot], state->chooser.chosen[slot] };

		if (switched.copy == draft->use[use[slot]].copy)
			continue;
		g_array_append_val(state->trial.switches, switched);
		if (leaves_hole(draft, use[slot]))
			change_add_hole(&state->trial, &draft->list, draft->use[use[slot]].copy);
	}
	draft->work += 4 * (uint64_t)state->trial.switches->len;
	offer_trial(loop);
}

/* What its owner would gain on the gaps around some of its uses, without them. */
static int64_t slack_around(const struct seek_draft *draft, uint32_t first, uint32_t last)
{
	uint32_t before = draft->use[first].prev;
	uint32_t after = draft->use[last].next;

	return cost_between(draft, before, first) + cost_between(draft, last, after) -
	       cost_between(draft, before, after);
}

static void weigh_part(struct loop *loop, uint32_t use)
{
	const struct seek_draft *draft = &((struct seek_state *)loop->steps)->draft;
	uint32_t last = use;

	if (!in_one_run(draft, draft->use[use].prev, use))
		while (in_one_run(draft, last, draft->use[last].next))
			last = draft->use[last].next;
	else if (in_one_run(draft, use, draft->use[use].next))
		return;
	if (slack_around(draft, use, use) > 0)
		weigh_block(loop, SCOPE_UNIT, use, use);
	if (last != use && (draft->use[use].prev != NONE || draft->use[last].next != NONE))
		weigh_block(loop, SCOPE_RUN, use, last);
}

static void weigh(struct loop *loop, uint32_t candidate)
{
	struct seek_state *state = loop->steps;
	uint32_t r = candidate / PER_REQUIREMENT;

	state->weighed_at[candidate] = (uint32_t)state->draft.change_count + 1;
	if (candidate >= state->first_part) {
		weigh_part(loop, candidate - state->first_part);
	} else if (candidate % PER_REQUIREMENT == ADOPTION) {
		weigh_adoption(loop, r);
	} else {
		const uint32_t *ordered = ordered_uses(&state->draft, r);

		weigh_block(loop, SCOPE_REQUIREMENT, ordered[0],
			    ordered[problem_length(state->draft.problem, r) - 1]);
	}
}

/* Promises */

static double per_byte(const struct loop *loop, uint32_t r, int64_t slack, int64_t size)
{
	const struct seek_state *state = loop->steps;

	return state->draft.problem->weight[r] * (double)slack / ((double)size + loop->step_size);
}

static double whole_promise(struct loop *loop, uint32_t r)
{
	struct seek_draft *draft = &((struct seek_state *)loop->steps)->draft;
	const uint32_t *use = ordered_uses(draft, r);
	uint32_t length = problem_length(draft->problem, r);
	int64_t slack = 0, size = 0;

	for (uint32_t k = 0; k < length; k++) {
		slack += k ? cost_between(draft, use[k - 1], use[k]) : 0;
		size += use_copy(draft, use[k])->size;
	}
	draft->work += length / 2 + 1;
	return per_byte(loop, r, slack, size);
}

static double part_promise(struct loop *loop, uint32_t use)
{
	struct seek_draft *draft = &((struct seek_state *)loop->steps)->draft;
	uint32_t r = draft->use[use].requirement, last = use;
	int64_t size = use_copy(draft, use)->size;
	bool begins_run = !in_one_run(draft, draft->use[use].prev, use);

	draft->work++;
	if (!begins_run && in_one_run(draft, use, draft->use[use].next))
		return 0;

	double promise = per_byte(loop, r, slack_around(draft, use, use), size);

	for (; begins_run && in_one_run(draft, last, draft->use[last].next); draft->work++) {
		last = draft->use[last].next;
		size += use_copy(draft, last)->size;
	}

	int64_t slack = use_end(draft, last) - use_start(draft, use) - size;

	return fmax(promise, per_byte(loop, r, slack + slack_around(draft, use, last), size));
}

/* A candidate's priority is taken to fall with its promise. */
static bool demote(struct loop *loop, uint32_t candidate)
{
	struct seek_state *state = loop->steps;
	struct heap *copies = &loop->copy_heap;

	if (loop->terms->strict)
		return false;

	double promise = candidate < state->first_part
				 ? whole_promise(loop, candidate / PER_REQUIREMENT)
				 : part_promise(loop, candidate - state->first_part);
	double before = state->promise[candidate];

	if (promise >= KEPT_SHARE * before)
		return false;
	state->promise[candidate] = (float)promise;
	if (promise > 0)
		heap_set(copies, candidate, copies->entry->priority * promise / before);
	else
		heap_remove(copies, candidate);
	return true;
}

/* Sweeps */

struct prospect {
	uint32_t candidate;
	double promise;
};

/* Whether it has not been weighed in this round, or since its owner last changed. */
static bool is_due(const struct seek_state *state, uint32_t r, struct prospect prospect)
{
	return prospect.promise > 0 && state->weighed_at[prospect.candidate] <=
					       MAX(state->round_began, state->draft.changed_at[r]);
}

static void enter(struct loop *loop, struct prospect prospect, double share)
{
	struct seek_state *state = loop->steps;

	state->found_any = true;
	state->promise[prospect.candidate] = (float)prospect.promise;
	if (!loop->terms->strict)
		heap_set(&loop->copy_heap, prospect.candidate,
			 share * state->optimism * prospect.promise);
	else if (!loop_is_over(loop))
		loop_weigh(loop, prospect.candidate);
}

static void sweep(struct loop *loop)
{
	struct seek_state *state = loop->steps;
	const struct problem *problem = state->draft.problem;

	if (!state->found_any && !loop->copy_heap.count)
		state->round_began = state->draft.change_count;
	state->found_any = false;
	seek_draft_measure_cover(&state->draft);
	for (uint32_t r = 0; r < problem->requirement_count && !loop_is_over(loop); r++) {
		struct prospect whole = { PER_REQUIREMENT * r + WHOLE, whole_promise(loop, r) };
		struct prospect adoption = { PER_REQUIREMENT * r + ADOPTION, whole.promise };
		struct prospect part[MOST_PARTS + 1]; /* the most promising first */
		const uint32_t *use = ordered_uses(&state->draft, r);
		uint32_t length = problem_length(problem, r), count = 0;

		if (is_due(state, r, whole))
			enter(loop, whole, 1);
		if (is_due(state, r, adoption))
			enter(loop, adoption, ADOPTION_SHARE);
		/* A part gains its owner little unless it has something in the store to go next to.
		 */
		if (!copy_is_stored(&state->draft.list, state->draft.use[use[length - 1]].copy))
			continue;
		for (uint32_t k = 0; k < length; k++) {
			struct prospect next = { state->first_part + use[k],
						 part_promise(loop, use[k]) };
			uint32_t at = count;

			if (!is_due(state, r, next))
				continue;
			for (; at && part[at - 1].promise < next.promise; at--)
				part[at] = part[at - 1];
			part[at] = next;
			count = MIN(count + 1, MOST_PARTS);
		}
		while (count--)
			enter(loop, part[count], 1);
	}
	state->next_sweep = state->draft.work + copy_move_work(problem, SWEEP_EFFORT);
}

/* The search ends with a round in which every candidate was weighed and no step taken. */
static bool sweep_is_due(const struct loop *loop)
{
	const struct seek_state *state = loop->steps;

	if (loop->copy_heap.count)
		return !loop->terms->strict && state->draft.work >= state->next_sweep;
	return state->found_any || state->round_began != state->draft.change_count;
}

static struct step_report take(struct loop *loop, enum step_kind kind)
{
	struct seek_state *state = loop->steps;
	struct change *change = &state->best[kind];

	/* The step is taken either way; only an observer needs its exact gain. */
	if (loop->terms->observe) {
		uint64_t work = state->draft.work;

		change_count_holes(&state->draft, change);
		state->draft.work = work;
	}
	change_apply(&state->draft, change);
	loop->size = state->draft.list.size;
	return (struct step_report){ kind, change->scope, change->gain, change->added_size };
}

static void export(const struct loop *loop, struct layout *layout)
{
	const struct seek_state *state = loop->steps;

	seek_draft_export(&state->draft, layout, loop->terms->written);
}

const struct step_set seek_steps = {
	.open = open_steps,
	.close = close_steps,
	.sweep_is_due = sweep_is_due,
	.sweep = sweep,
	.demote = demote,
	.weigh = weigh,
	.take = take,
	.export = export,
};
