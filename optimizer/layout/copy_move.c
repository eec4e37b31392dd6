/* Both ends of every requirement wait in two heaps, one by the gain of their best move and one by
 * that of their best copy for each byte it adds. Moves go first.
 *
 * A step changes the gain of every span that it touches, and that can be most of them. So only the
 * users of the run are weighed again at once. Any other end is weighed again when it comes to the
 * top, and goes back if it no longer belongs there; and all are, from time to time.
 */
#include "optimizer/layout/copy_move.h"

#include <math.h>

#include "optimizer/layout/heap.h"

/* Up to this many ends, all are weighed again after each copy. */
#define FEW_ENDS 64
/* With runs, a move waits for a copy that gains this many times as much for a copy's mean size. */
#define COPY_ADVANTAGE 2
/* A run grows no further once its copies have this many users together. */
#define MOST_RUN_USERS 4096
/* Lets a small problem finish, however low the effort. */
#define LEAST_REFERENCES 4096
#define TIERS 4

struct loop {
	const struct copy_move_rules *rules;
	const struct search *search;
	struct draft draft;
	struct stepper stepper;
	struct heap heap[2]; /* by kind, of ends: twice the requirement, plus the end */
	uint32_t end_count;
	uint64_t steps;
	uint64_t steps_at_sweep;
	uint64_t copies_since_sweep;
	uint64_t next_poll; /* in work */
	double mean_size;   /* of a copy, to compare the two heaps by */
	bool has_copied;
	bool over;
};

/* An end's best step of each kind; a priority of 0 means that none gains. */
struct offer {
	struct step step[2];
	double priority[2];
};

static bool is_over(struct loop *loop)
{
	if (!loop->over && loop->stepper.work >= loop->next_poll) {
		loop->next_poll = loop->stepper.work + 4096;
		loop->over = loop->stepper.work >= loop->rules->work_limit ||
			     search_stopped(loop->search);
	}
	return loop->over;
}

static bool fits(const struct loop *loop, const struct step *step)
{
	return draft_size(&loop->draft) + step->added_size <= loop->rules->size_limit;
}

/* Past 2^53 a gain is rounded, and one that small beside its terms may be none at all. */
static double least_gain(const struct loop *loop, const struct step *step)
{
	return (double)draft_size(&loop->draft) * (double)step->gap.place.cover * 0x1p-46;
}

static void consider(struct loop *loop, struct offer *offer, struct run run)
{
	struct step step = step_weigh(&loop->stepper, run);
	double priority[2] = { step.gain[STEP_MOVE], 0 };

	if (step.added_size && (loop->rules->end_when_full || fits(loop, &step)))
		priority[STEP_COPY] = step.gain[STEP_COPY] / (double)step.added_size;
	for (enum step_kind kind = STEP_MOVE; kind <= STEP_COPY; kind++) {
		if (priority[kind] > offer->priority[kind] &&
		    step.gain[kind] > least_gain(loop, &step)) {
			offer->priority[kind] = priority[kind];
			offer->step[kind] = step;
		}
	}
}

/* Picks two lengths by the slack that the run would take out of its requirement's span: the most
 * for each byte, and the most after paying the cover. Either is 0 if no run is worth weighing.
 * Returns a guess at the first one's gain for each byte. */
static double choose_lengths(struct loop *loop, struct run run, uint32_t length[2])
{
	struct draft *draft = &loop->draft;
	uint32_t last = draft_length(draft, run.requirement) - 1;
	const uint32_t *copy = draft_copies(draft, run.requirement);
	double weight = draft->problem->weight[run.requirement];
	uint32_t middle = copy[(last + 1) / 2];
	double cover = (double)sequence_place(&draft->sequence, middle).cover;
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
	loop->stepper.work += 2 * (uint64_t)k;
	return best[0] * weight;
}

/* Finds an end's best steps, and gives it its place in both heaps. */
static struct offer weigh_end(struct loop *loop, uint32_t id)
{
	struct run run = { id / 2, id % 2, 1 };
	struct offer offer = { 0 };
	uint32_t length[2] = { 0, 0 };

	if (draft_length(&loop->draft, run.requirement) < 2)
		return offer;
	if (loop->rules->runs)
		choose_lengths(loop, run, length);
	if (!loop->rules->runs || loop->end_count <= FEW_ENDS)
		consider(loop, &offer, run);
	for (int way = 0; way < 2; way++) {
		run.length = length[way];
		if (run.length && (!way || length[1] != length[0]))
			consider(loop, &offer, run);
	}
	for (enum step_kind kind = STEP_MOVE; kind <= STEP_COPY; kind++) {
		if (offer.priority[kind] > 0)
			heap_set(&loop->heap[kind], id, offer.priority[kind]);
		else
			heap_remove(&loop->heap[kind], id);
	}
	return offer;
}

/* The ends in a few tiers, from the most promising to the least. Within a tier they are in layout
 * order, so that each finds in the processor's cache what the one before has used. */
static uint32_t *rank_ends(struct loop *loop)
{
	struct draft *draft = &loop->draft;
	g_autofree double *key = g_new0(double, loop->end_count);
	uint32_t length[2];

	for (uint32_t id = 0; id < loop->end_count && !is_over(loop); id++)
		key[id] = -log1p(choose_lengths(loop, (struct run){ id / 2, id % 2, 1 }, length));

	g_autofree uint32_t *by_promise = sorted_by_key(key, loop->end_count);

	for (uint32_t rank = 0; rank < loop->end_count; rank++) {
		uint32_t id = by_promise[rank];
		uint32_t at = id % 2 == END_LOW ? 0 : draft_length(draft, id / 2) - 1;
		double offset = (double)draft_start(draft, draft_copies(draft, id / 2)[at]);

		key[id] = floor(TIERS * (double)rank / loop->end_count) +
			  offset / (double)draft_size(draft);
	}
	return sorted_by_key(key, loop->end_count);
}

/* It leaves half of the work that remains for taking the steps that it finds. */
static void sweep(struct loop *loop)
{
	g_autofree uint32_t *ranked = loop->rules->runs ? rank_ends(loop) : NULL;
	uint64_t work_limit = loop->stepper.work / 2 + loop->rules->work_limit / 2;

	for (uint32_t i = 0;
	     i < loop->end_count && loop->stepper.work < work_limit && !is_over(loop); i++)
		weigh_end(loop, ranked ? ranked[i] : i);
	loop->steps_at_sweep = loop->steps;
	loop->copies_since_sweep = 0;
}

/* Before the first copy no move may be left. Later sweeps are spaced so that they stay a bounded
 * share of the work. */
static bool sweep_is_due(const struct loop *loop)
{
	uint64_t ends = loop->end_count;

	if (loop->steps == loop->steps_at_sweep)
		return false;
	if (!loop->heap[STEP_COPY].count || ends <= FEW_ENDS)
		return true;
	if (!loop->has_copied)
		return !loop->rules->runs;
	return loop->copies_since_sweep >= MIN(ends, ends * ends / FEW_ENDS / FEW_ENDS);
}

static void take(struct loop *loop, const struct step *step, enum step_kind kind)
{
	struct stepper *stepper = &loop->stepper;
	uint32_t count = 0;

	step_take(stepper, step, kind);
	loop->steps++;
	if (kind == STEP_COPY) {
		loop->copies_since_sweep++;
		loop->has_copied = true;
	}
	if (loop->rules->observe)
		loop->rules->observe(loop->rules->context, &loop->draft, step, kind);

	/* Weighing overwrites the list of users. */
	g_autofree uint32_t *changed = g_new(uint32_t, 2 * (size_t)stepper->user_count);

	for (const struct run_user *user = stepper->user;
	     user < stepper->user + stepper->user_count; user++) {
		if (kind == STEP_COPY && !user->in_s)
			continue;
		if (user->before.start != user->after.start)
			changed[count++] = 2 * user->requirement + END_LOW;
		if (user->before.end != user->after.end)
			changed[count++] = 2 * user->requirement + END_HIGH;
	}
	for (uint32_t i = 0; i < count && !is_over(loop); i++)
		weigh_end(loop, changed[i]);
}

static enum step_kind next_kind(const struct loop *loop)
{
	const struct heap *moves = &loop->heap[STEP_MOVE];
	const struct heap *copies = &loop->heap[STEP_COPY];

	if (!moves->count)
		return STEP_COPY;
	if (loop->rules->runs && copies->count &&
	    copies->entry->priority * loop->mean_size > COPY_ADVANTAGE * moves->entry->priority)
		return STEP_COPY;
	return STEP_MOVE;
}

static void run_loop(struct loop *loop)
{
	sweep(loop);
	while (!is_over(loop)) {
		enum step_kind kind = next_kind(loop);
		const struct heap *heap = &loop->heap[kind];

		if (!loop->heap[STEP_MOVE].count && sweep_is_due(loop)) {
			sweep(loop);
			continue;
		}
		if (!heap->count)
			return;

		uint32_t id = heap->entry->id;
		struct offer offer = weigh_end(loop, id);

		if (!heap->count || heap->entry->id != id || next_kind(loop) != kind)
			continue;
		if (kind == STEP_COPY && !fits(loop, &offer.step[kind]))
			return;
		take(loop, &offer.step[kind], kind);
	}
}

void copy_move(const struct problem *problem, struct layout *layout,
	       const struct copy_move_rules *rules, const struct search *search)
{
	struct loop loop = { .rules = rules,
			     .search = search,
			     .end_count = 2 * problem->requirement_count };

	if (!loop.end_count || !draft_init(&loop.draft, problem, layout, search))
		return;
	loop.mean_size = (double)draft_size(&loop.draft) / layout->copy_count;
	stepper_init(&loop.stepper, &loop.draft);
	heap_init(&loop.heap[STEP_MOVE], loop.end_count);
	heap_init(&loop.heap[STEP_COPY], loop.end_count);
	run_loop(&loop);
	if (loop.steps)
		draft_export(&loop.draft, layout);
	heap_destroy(&loop.heap[STEP_MOVE]);
	heap_destroy(&loop.heap[STEP_COPY]);
	stepper_destroy(&loop.stepper);
	draft_destroy(&loop.draft);
}

uint64_t copy_move_work(const struct problem *problem, unsigned int effort)
{
	return (uint64_t)effort * MAX(problem_reference_count(problem), LEAST_REFERENCES);
}

void layout_refine(const struct problem *problem, struct layout *layout, double redundancy,
		   unsigned int effort, const struct search *search)
{
	const struct copy_move_rules rules = {
		.size_limit = layout_size_limit(problem, redundancy),
		.work_limit = copy_move_work(problem, effort),
		.runs = true,
	};

	copy_move(problem, layout, &rules, search);
}

void layout_copy_move(const struct problem *problem, struct layout *layout, double redundancy,
		      const struct search *search)
{
	const struct copy_move_rules rules = {
		.size_limit = layout_size_limit(problem, redundancy),
		.work_limit = UINT64_MAX,
		.end_when_full = true,
	};

	copy_move(problem, layout, &rules, search);
}
