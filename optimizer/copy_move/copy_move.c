/* Algorithm 1: take the best move while any gains, then the best copy, until the store is full.
 *
 * The papers update both heaps after each step. But a step can change the gain of most others, so
 * here a candidate is weighed again when it comes to the top, and goes back if it no longer belongs
 * there; and all are, in a sweep from time to time. */
#include "optimizer/copy_move/copy_move.h"

#include "optimizer/copy_move/steps.h"

/* A move waits for a copy that gains this many times as much for a copy's mean size. */
#define COPY_ADVANTAGE 2
/* Lets a small problem finish, however low the effort. */
#define LEAST_REFERENCES 4096

bool loop_is_over(struct loop *loop)
{
	if (!loop->over && *loop->work >= loop->next_poll) {
		loop->next_poll = *loop->work + 4096;
		loop->over = *loop->work >= loop->terms->work_limit || search_stopped(loop->search);
	}
	return loop->over;
}

static bool fits(const struct loop *loop, uint64_t added_size)
{
	return loop->size + added_size <= loop->terms->size_limit;
}

bool loop_has_room(const struct loop *loop, uint64_t added_size)
{
	return !added_size || loop->terms->end_when_full || fits(loop, added_size);
}

bool loop_offer(struct loop *loop, double gain, uint64_t added_size)
{
	enum step_kind kind = added_size ? STEP_COPY : STEP_MOVE;
	double priority = added_size ? gain / ((double)added_size + loop->step_size) : gain;

	if (priority <= loop->priority[kind] || gain < loop->terms->least_gain ||
	    gain <= loop->terms->copy_price * (double)added_size ||
	    !loop_has_room(loop, added_size))
		return false;
	loop->priority[kind] = priority;
	if (kind == STEP_COPY)
		loop->copy_size = added_size;
	return true;
}

static struct heap *heap_of(struct loop *loop, enum step_kind kind)
{
	return kind == STEP_MOVE ? &loop->move_heap : &loop->copy_heap;
}

void loop_weigh(struct loop *loop, uint32_t candidate)
{
	loop->priority[STEP_MOVE] = loop->priority[STEP_COPY] = 0;
	loop->set->weigh(loop, candidate);
	for (enum step_kind kind = STEP_MOVE; kind <= STEP_COPY; kind++) {
		if (loop->priority[kind] > 0)
			heap_set(heap_of(loop, kind), candidate, loop->priority[kind]);
		else
			heap_remove(heap_of(loop, kind), candidate);
	}
}

/* The papers always take a move first. Where work is short, a far better copy goes before it. */
static enum step_kind next_kind(const struct loop *loop)
{
	if (!loop->move_heap.count)
		return STEP_COPY;
	if (!loop->terms->strict && loop->copy_heap.count &&
	    loop->copy_heap.entry->priority * (loop->mean_size + loop->step_size) >
		    COPY_ADVANTAGE * loop->move_heap.entry->priority)
		return STEP_COPY;
	return STEP_MOVE;
}

static struct step_counts algorithm_1(struct loop *loop, struct layout *layout)
{
	uint64_t taken[2] = { 0, 0 };

	loop->set->sweep(loop);
	while (!loop_is_over(loop)) {
		enum step_kind kind = next_kind(loop);
		const struct heap *heap = heap_of(loop, kind);

		if (!loop->move_heap.count && loop->set->sweep_is_due(loop)) {
			loop->set->sweep(loop);
			continue;
		}
		if (!heap->count)
			break;

		uint32_t candidate = heap->entry->id;

		if (kind == STEP_COPY && loop->set->demote && loop->set->demote(loop, candidate))
			continue;
		/* Its place in the heap may be stale. It is taken only if it stays on top. */
		loop_weigh(loop, candidate);
		if (!heap->count || heap->entry->id != candidate || next_kind(loop) != kind)
			continue;
		if (kind == STEP_COPY && !fits(loop, loop->copy_size))
			break;
		struct step_report step = loop->set->take(loop, kind);

		g_assert(kind == STEP_MOVE || loop->size <= loop->terms->size_limit);
		taken[kind]++;
		if (loop->terms->observe) {
			loop->set->export(loop, layout);
			loop->terms->observe(loop->terms->context, layout, &step);
		}
	}
	return (struct step_counts){ taken[STEP_MOVE], taken[STEP_COPY] };
}

struct step_counts copy_move(const struct problem *problem, struct layout *layout,
			     const struct copy_move_terms *terms, const struct search *search)
{
	bool is_plain_est = !problem->seek_size && !problem->home && !terms->fixed_count;
	struct loop loop = { .terms = terms,
			     .search = search,
			     .set = is_plain_est ? &span_steps : &seek_steps };

	if (!problem->requirement_count || !loop.set->open(&loop, problem, layout))
		return (struct step_counts){ 0 };
	heap_init(&loop.move_heap, loop.candidate_count);
	heap_init(&loop.copy_heap, loop.candidate_count);

	struct step_counts counts = algorithm_1(&loop, layout);

	if (counts.moves || counts.copies || loop.size != layout_size(problem, layout))
		loop.set->export(&loop, layout);
	heap_destroy(&loop.move_heap);
	heap_destroy(&loop.copy_heap);
	loop.set->close(&loop);
	return counts;
}

uint64_t copy_move_work(const struct problem *problem, unsigned int effort)
{
	return (uint64_t)effort * MAX(problem_reference_count(problem), LEAST_REFERENCES);
}

void layout_refine(const struct problem *problem, struct layout *layout, double redundancy,
		   unsigned int effort, const struct search *search)
{
	const struct copy_move_terms terms = {
		.size_limit = layout_size_limit(problem, redundancy),
		.work_limit = copy_move_work(problem, effort),
	};

	copy_move(problem, layout, &terms, search);
}

void layout_copy_move(const struct problem *problem, struct layout *layout, double redundancy,
		      const struct search *search)
{
	const struct copy_move_terms terms = {
		.size_limit = layout_size_limit(problem, redundancy),
		.work_limit = UINT64_MAX,
		.strict = true,
		/* A whole requirement may be far too large while much else still fits. */
		.end_when_full = !problem->seek_size,
	};

	copy_move(problem, layout, &terms, search);
}
