/* The gain of a move and of a copy under plain EST, and taking either. In the papers' terms:
 *
 *   gain of a copy = benefit to S - penalty k_j
 *   gain of a move = gain of a copy + benefit to T, which is negative, + k_old
 *
 * The penalty is for widening every span over the gap, and k_old for narrowing every span over a
 * deleted copy. Here all of them count by weights and sizes. */
#include "optimizer/copy_move/span_draft.h"

#include <string.h>

/* Work, in units of one reference read in a plain pass. */
#define USER_WORK 8
#define STEP_WORK 64

/* Marks the run's copies and lists their users, until close_run(). */
static void open_run(struct span_draft *draft, struct run run)
{
	uint32_t skipped = run.end == END_LOW
				   ? 0
				   : problem_length(draft->problem, run.requirement) - run.length;

	draft->run_user_count = 0;
	for (uint32_t k = 0; k < run.length; k++) {
		uint32_t number = draft_copies(draft, run.requirement)[skipped + k];
		struct span_copy *copy = &draft->copy[number];

		copy->run_index = k;
		draft->run_copy[k] = number;
		draft->size_before[k + 1] =
			draft->size_before[k] + draft->sequence.node[number].size;
		draft->work += copy->user_count;
		for (uint32_t i = 0; i < copy->user_count; i++) {
			uint32_t r = draft->users[copy->first_user + i];

			if (draft->run_user_index[r] == NONE) {
				draft->run_user_index[r] = draft->run_user_count;
				draft->run_user[draft->run_user_count++] =
					(struct run_user){ .requirement = r, .first = k };
			}
			draft->run_user[draft->run_user_index[r]].last = k;
		}
	}
}

static void close_run(struct span_draft *draft, struct run run)
{
	for (uint32_t k = 0; k < run.length; k++)
		draft->copy[draft->run_copy[k]].run_index = NONE;
	for (uint32_t i = 0; i < draft->run_user_count; i++)
		draft->run_user_index[draft->run_user[i].requirement] = NONE;
}

/* The papers' argmax over j, which they find by a linear search through the span. */
static struct gap best_gap(struct span_draft *draft, struct run run)
{
	const uint32_t *copy = draft_copies(draft, run.requirement);
	uint32_t last = problem_length(draft->problem, run.requirement) - 1;
	bool low = run.end == END_LOW;
	int64_t home = low ? draft_end(draft, copy[run.length - 1])
			   : draft_start(draft, copy[last + 1 - run.length]);
	int64_t outer = low ? draft_end(draft, copy[last]) : draft_start(draft, copy[0]);
	struct gap_query query = {
		.first = MIN(home, outer),
		.last = MAX(home, outer),
		.near_first = low ? draft_start(draft, copy[run.length]) : outer,
		.near_last = low ? outer : draft_end(draft, copy[last - run.length]),
		.home = home,
		.outer = outer,
		.size = (double)draft->size_before[run.length],
		.weight = draft->problem->weight[run.requirement],
	};

	return sequence_cheapest_gap(&draft->sequence, &query);
}

/* From the start of one copy to the end of another, once the new copies are in. */
static inline struct interval widened(struct span_draft *draft, const struct step *step,
				      uint32_t first, uint32_t last)
{
	int64_t size = draft->size_before[step->run.length];
	int64_t start = draft_start(draft, first);
	int64_t end = draft_end(draft, last);

	return (struct interval){ start + (start >= step->gap.place.offset ? size : 0),
				  end + (end > step->gap.place.offset ? size : 0) };
}

/* Works out each user's span with and without switching, and so sorts it into S or T. */
static void measure_users(struct span_draft *draft, const struct step *step)
{
	for (uint32_t i = 0; i < draft->run_user_count; i++) {
		struct run_user *user = &draft->run_user[i];
		const uint32_t *first = draft_copies(draft, user->requirement);
		const uint32_t *end = first + problem_length(draft->problem, user->requirement);

		user->before = widened(draft, step, first[0], end[-1]);
		user->after.start = step->gap.place.offset + draft->size_before[user->first];
		user->after.end = step->gap.place.offset + draft->size_before[user->last + 1];
		/* Its copies outside the run stay where they are. */
		while (first < end && draft->copy[first[0]].run_index != NONE)
			first++;
		while (first < end && draft->copy[end[-1]].run_index != NONE)
			end--;
		if (first < end) {
			struct interval rest = widened(draft, step, first[0], end[-1]);

			user->after.start = MIN(user->after.start, rest.start);
			user->after.end = MAX(user->after.end, rest.end);
		}
		user->in_s = user->after.end - user->after.start <=
			     user->before.end - user->before.start;
	}
	draft->work += USER_WORK * (uint64_t)draft->run_user_count + STEP_WORK;
}

static bool switches(const struct span_draft *draft, uint32_t requirement, enum step_kind kind)
{
	return kind == STEP_MOVE || draft->run_user[draft->run_user_index[requirement]].in_s;
}

/* The old copies that a step deletes, from left to right. */
struct deletions {
	uint32_t count;
	int64_t start[LONGEST_RUN];
	int64_t size_before[LONGEST_RUN + 1];
};

static inline int64_t deleted_before(const struct deletions *deletions, int64_t offset)
{
	uint32_t low = 0;

	if (!deletions->count || offset <= deletions->start[0])
		return 0;
	if (offset > deletions->start[deletions->count - 1])
		return deletions->size_before[deletions->count];
	for (uint32_t high = deletions->count; low < high;) {
		uint32_t middle = (low + high) / 2;

		if (deletions->start[middle] < offset)
			low = middle + 1;
		else
			high = middle;
	}
	return deletions->size_before[low];
}

static int64_t final_span(const struct deletions *deletions, struct interval span)
{
	return span.end - deleted_before(deletions, span.end) -
	       (span.start - deleted_before(deletions, span.start));
}

/* The papers' Delta EST_M for a move, and Delta EST_C for a copy. Sets the size that it adds. */
static double gain_of_step(struct span_draft *draft, struct step *step, enum step_kind kind)
{
	int64_t size = draft->size_before[step->run.length];
	double penalty = (double)size * (double)step->gap.place.cover; /* k_j */
	double gain = -penalty;
	struct deletions deletions; /* too large to be cleared for each step */

	deletions.count = 0;
	deletions.size_before[0] = 0;
	for (uint32_t k = 0; k < step->run.length; k++) {
		uint32_t copy = draft->run_copy[k];
		const struct sequence_node *node = &draft->sequence.node[copy];
		const uint32_t *users = draft->users + draft->copy[copy].first_user;
		uint32_t staying = kind == STEP_MOVE ? 0 : draft->copy[copy].user_count;

		while (staying && switches(draft, users[staying - 1], kind))
			staying--;
		if (staying)
			continue;

		int64_t k_old = sequence_locate(&draft->sequence, copy)->place.cover + node->opens;

		gain += (double)node->size * (double)k_old;
		deletions.start[deletions.count] = widened(draft, step, copy, copy).start;
		deletions.size_before[deletions.count + 1] =
			deletions.size_before[deletions.count] + node->size;
		deletions.count++;
	}
	for (uint32_t i = 0; i < draft->run_user_count; i++) {
		const struct run_user *user = &draft->run_user[i];

		if (kind == STEP_COPY && !user->in_s)
			continue;

		int64_t benefit = final_span(&deletions, user->before) -
				  final_span(&deletions, user->after); /* Delta A */

		gain += draft->problem->weight[user->requirement] * (double)benefit;
	}
	step->added_size = (uint64_t)(size - deletions.size_before[deletions.count]);
	return gain;
}

struct step step_weigh(struct span_draft *draft, struct run run)
{
	struct step step = { .run = run };

	open_run(draft, run);
	step.gap = best_gap(draft, run);
	measure_users(draft, &step);
	step.gain[STEP_MOVE] = gain_of_step(draft, &step, STEP_MOVE);
	step.gain[STEP_COPY] = gain_of_step(draft, &step, STEP_COPY); /* last, for its size */
	close_run(draft, run);
	return step;
}

/* Replaces a requirement's old copies by the new ones, and keeps its list in layout order. */
static void switch_user(struct span_draft *draft, uint32_t r, const uint32_t *new_copy,
			int64_t gap_offset)
{
	int64_t weight = draft->problem->weight[r];
	uint32_t *copy = draft_copies(draft, r);
	uint32_t length = problem_length(draft->problem, r);
	uint32_t old_first = copy[0];
	uint32_t old_last = copy[length - 1];
	uint32_t switched[LONGEST_RUN];
	uint32_t kept = 0;

	for (uint32_t i = 0; i < length; i++) {
		uint32_t k = draft->copy[copy[i]].run_index;

		if (k == NONE)
			copy[kept++] = copy[i];
		else
			switched[i - kept] = new_copy[k];
	}

	uint32_t at = 0; /* the first of the kept copies that lies beyond the gap */

	for (uint32_t end = kept; at < end;) {
		uint32_t middle = at + (end - at) / 2;

		if (draft_start(draft, copy[middle]) < gap_offset)
			at = middle + 1;
		else
			end = middle;
	}

	memmove(copy + at + (length - kept), copy + at, (kept - at) * sizeof(*copy));
	memcpy(copy + at, switched, (length - kept) * sizeof(*copy));
	if (copy[0] != old_first) {
		sequence_add_ends(&draft->sequence, old_first, -weight, 0);
		sequence_add_ends(&draft->sequence, copy[0], weight, 0);
	}
	if (copy[length - 1] != old_last) {
		sequence_add_ends(&draft->sequence, old_last, 0, -weight);
		sequence_add_ends(&draft->sequence, copy[length - 1], 0, weight);
	}
	draft->work += length / 4 + STEP_WORK;
}

void step_take(struct span_draft *draft, const struct step *step, enum step_kind kind)
{
	uint32_t new_copy[LONGEST_RUN];
	uint32_t after = step->gap.after;

	open_run(draft, step->run);
	measure_users(draft, step);
	for (uint32_t k = 0; k < step->run.length; k++) {
		after = new_copy[k] =
			span_draft_add_copy(draft, draft->copy[draft->run_copy[k]].unit, after);

		/* The users that switch go to the end of the old copy's stretch, which is split. */
		struct span_copy *old = &draft->copy[draft->run_copy[k]],
				 *new = &draft->copy[after];
		uint32_t *user = draft->users + old->first_user;

		for (uint32_t i = old->user_count; i--;) {
			uint32_t r = user[i];

			if (switches(draft, r, kind)) {
				user[i] = user[--old->user_count];
				user[old->user_count] = r;
				new->user_count++;
			}
		}
		new->first_user = old->first_user + old->user_count;
	}
	for (uint32_t i = 0; i < draft->run_user_count; i++)
		if (kind == STEP_MOVE || draft->run_user[i].in_s)
			switch_user(draft, draft->run_user[i].requirement, new_copy,
				    step->gap.place.offset);
	close_run(draft, step->run);
	for (uint32_t k = 0; k < step->run.length; k++)
		if (!draft->copy[draft->run_copy[k]].user_count)
			span_draft_remove_copy(draft, draft->run_copy[k]);
}
