/* The candidates of copy/move under plain EST: both ends of every requirement, numbered as twice
 * the requirement plus the end. The ends that a step moves are weighed again at once. */
#include <math.h>

#include "optimizer/copy_move/span_draft.h"
#include "optimizer/copy_move/steps.h"

/* Up to this many ends, all are weighed again after each copy. */
#define FEW_ENDS 64
/* A run grows no further once its copies have this many users together. */
#define MOST_RUN_USERS 4096
#define TIERS 4

struct ends_state {
	struct span_draft draft;
	struct step best[2]; /* by kind */
	uint64_t steps_since_sweep;
	uint64_t copies_since_sweep;
	bool has_copied;
};

static bool open_ends(struct loop *loop, const struct problem *problem, const struct layout *layout)
{
	g_autofree struct ends_state *state = g_new0(struct ends_state, 1);

	if (!span_draft_init(&state->draft, problem, layout, loop->search))
		return false;
	loop->work = &state->draft.work;
	loop->candidate_count = 2 * problem->requirement_count;
	loop->size = layout_size(problem, layout);
	loop->mean_size = (double)loop->size / layout->copy_count;
	loop->steps = g_steal_pointer(&state);
	return true;
}

static void close_ends(struct loop *loop)
{
	struct ends_state *state = loop->steps;

	span_draft_destroy(&state->draft);
	g_free(state);
}

static void consider(struct loop *loop, struct run run)
{
	struct ends_state *state = loop->steps;
	struct step step = step_weigh(&state->draft, run);
	/* Past 2^53 a gain is rounded, and one that small beside its terms may be none at all. */
	double rounding = (double)loop->size * (double)step.gap.place.cover * 0x1p-46;

	if (step.gain[STEP_MOVE] > rounding && loop_offer(loop, step.gain[STEP_MOVE], 0))
		state->best[STEP_MOVE] = step;
	if (step.added_size && step.gain[STEP_COPY] > rounding &&
	    loop_offer(loop, step.gain[STEP_COPY], step.added_size))
		state->best[STEP_COPY] = step;
}

/* Picks two lengths by the slack that the run would take out of its requirement's span: the most
 * for each byte, and the most after paying the cover. Either is 0 if no run is worth weighing.
 * Returns a guess at the first one's gain for each byte. */
static double choose_lengths(struct ends_state *state, struct run run, uint32_t length[2])
{
	struct span_draft *draft = &state->draft;
	uint32_t last = problem_length(draft->problem, run.requirement) - 1;
	const uint32_t *copy = draft_copies(draft, run.requirement);
	double weight = draft->problem->weight[run.requirement];
	uint32_t middle = copy[(last + 1) / 2];
	double cover = (double)sequence_locate(&draft->sequence, middle)->place.cover;
	double best[2] = { 0, 0 };
	uint64_t users = 0;
	double slack = 0;
	double size = 0;
	uint32_t k = 1;

	for (; k <= MIN(last - last / 4, LONGEST_RUN); k++) {
		const uint32_t *pair = run.end == END_LOW ? copy + k - 1 : copy + last - k;
		uint32_t taken = pair[run.end == END_HIGH];

		users += draft->copy[taken].user_count;
		if (users > MOST_RUN_USERS)
			break;
		size += draft->sequence.node[taken].size;
		slack += (double)(draft_start(draft, pair[1]) - draft_end(draft, pair[0]));

		double worth[2] = { slack / size, slack * weight - size * cover };

		for (int way = 0; way < 2; way++) {
			if (worth[way] > best[way]) {
				best[way] = worth[way];
				length[way] = k;
			}
		}
	}
	state->draft.work += 2 * (uint64_t)k;
	return best[0] * weight;
}

static void weigh_end(struct loop *loop, uint32_t id)
{
	struct ends_state *state = loop->steps;
	struct run run = { id / 2, id % 2, 1 };
	uint32_t length[2] = { 0, 0 };

	if (problem_length(state->draft.problem, run.requirement) < 2)
		return;
	if (!loop->terms->strict)
		choose_lengths(state, run, length);
	if (loop->terms->strict || loop->candidate_count <= FEW_ENDS)
		consider(loop, run);
	for (int way = 0; way < 2; way++) {
		run.length = length[way];
		if (run.length && (!way || length[1] != length[0]))
			consider(loop, run);
	}
}

/* The ends in a few tiers, from the most promising to the least. Within a tier they are in layout
 * order, so that each finds in the processor's cache what the one before has used. */
static uint32_t *rank_ends(struct loop *loop)
{
	struct ends_state *state = loop->steps;
	struct span_draft *draft = &state->draft;
	g_autofree double *key = g_new0(double, loop->candidate_count);
	uint32_t length[2];

	for (uint32_t id = 0; id < loop->candidate_count && !loop_is_over(loop); id++)
		key[id] = -log1p(choose_lengths(state, (struct run){ id / 2, id % 2, 1 }, length));

	g_autofree uint32_t *by_promise = sorted_by_key(key, loop->candidate_count);

	for (uint32_t rank = 0; rank < loop->candidate_count; rank++) {
		uint32_t id = by_promise[rank];
		uint32_t at = id % 2 == END_LOW ? 0 : problem_length(draft->problem, id / 2) - 1;
		double offset = (double)draft_start(draft, draft_copies(draft, id / 2)[at]);

		key[id] = floor(TIERS * (double)rank / loop->candidate_count) +
			  offset / (double)loop->size;
	}
	return sorted_by_key(key, loop->candidate_count);
}

/* It leaves half of the work that remains for taking the steps that it finds. */
static void sweep(struct loop *loop)
{
	struct ends_state *state = loop->steps;
	uint32_t count = loop->candidate_count;
	g_autofree uint32_t *ranked = loop->terms->strict ? numbers_below(count) : rank_ends(loop);
	uint64_t work_limit = *loop->work / 2 + loop->terms->work_limit / 2;

	state->steps_since_sweep = state->copies_since_sweep = 0;
	for (uint32_t i = 0; i < count && *loop->work < work_limit && !loop_is_over(loop); i++)
		loop_weigh(loop, ranked[i]);
}

/* Before the first copy no move may be left. Later sweeps are spaced so that they stay a bounded
 * share of the work. */
static bool sweep_is_due(const struct loop *loop)
{
	const struct ends_state *state = loop->steps;
	uint64_t ends = loop->candidate_count;

	if (!state->steps_since_sweep)
		return false;
	if (!loop->copy_heap.count || ends <= FEW_ENDS)
		return true;
	if (!state->has_copied)
		return loop->terms->strict;
	return state->copies_since_sweep >= MIN(ends, ends * ends / FEW_ENDS / FEW_ENDS);
}

static struct step_report take(struct loop *loop, enum step_kind kind)
{
	struct ends_state *state = loop->steps;
	struct span_draft *draft = &state->draft;
	struct step step = state->best[kind];
	uint64_t added_size = kind == STEP_COPY ? step.added_size : 0;

	step_take(draft, &step, kind);
	loop->size += added_size;
	g_assert(loop->size == (uint64_t)draft->sequence.node[draft->sequence.root].total_size);
	state->steps_since_sweep++;
	state->copies_since_sweep += kind == STEP_COPY;
	state->has_copied |= kind == STEP_COPY;

	/* "Update E_M and E_C". The ends are listed first, since weighing overwrites the users. */
	g_autofree uint32_t *moved = g_new(uint32_t, 2 * (size_t)draft->run_user_count);
	uint32_t count = 0;

	for (uint32_t i = 0; i < draft->run_user_count; i++) {
		const struct run_user *user = &draft->run_user[i];

		if (kind == STEP_COPY && !user->in_s)
			continue;
		if (user->before.start != user->after.start)
			moved[count++] = 2 * user->requirement + END_LOW;
		if (user->before.end != user->after.end)
			moved[count++] = 2 * user->requirement + END_HIGH;
	}
	for (uint32_t i = 0; i < count && !loop_is_over(loop); i++)
		loop_weigh(loop, moved[i]);
	return (struct step_report){ kind, step.run.length > 1 ? SCOPE_RUN : SCOPE_UNIT,
				     step.gain[kind], (int64_t)added_size };
}

static void export(const struct loop *loop, struct layout *layout)
{
	const struct ends_state *state = loop->steps;

	span_draft_export(&state->draft, layout);
}

const struct step_set span_steps = {
	.open = open_ends,
	.close = close_ends,
	.sweep_is_due = sweep_is_due,
	.sweep = sweep,
	.weigh = weigh_end,
	.take = take,
	.export = export,
};
