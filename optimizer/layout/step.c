/* A gain has three parts. Inserting the new copies widens every span over the gap. Switching
 * changes the spans of the users. Deleting old copies narrows every span that is then over them. */
#include "optimizer/layout/step.h"

#include <string.h>

/* Work, in units of one reference read in a plain pass. */
#define USER_WORK 8
#define STEP_WORK 64

void stepper_init(struct stepper *stepper, struct draft *draft)
{
	uint32_t count = draft->problem->requirement_count;

	*stepper = (struct stepper){
		.draft = draft,
		.user = g_new(struct run_user, count),
		.user_index = g_new(uint32_t, count),
	};
	for (uint32_t r = 0; r < count; r++)
		stepper->user_index[r] = NONE;
}

void stepper_destroy(struct stepper *stepper)
{
	g_free(stepper->user);
	g_free(stepper->user_index);
}

/* Marks the run's copies and lists their users, until close_run(). */
static void open_run(struct stepper *stepper, struct run run)
{
	struct draft *draft = stepper->draft;
	uint32_t skipped =
		run.end == END_LOW ? 0 : draft_length(draft, run.requirement) - run.length;

	stepper->user_count = 0;
	for (uint32_t k = 0; k < run.length; k++) {
		uint32_t number = draft_copies(draft, run.requirement)[skipped + k];
		struct copy *copy = &draft->copy[number];

		copy->run_index = k;
		stepper->copy[k] = number;
		stepper->size_before[k + 1] =
			stepper->size_before[k] + draft->sequence.node[number].size;
		stepper->work += copy->user_count;
		for (uint32_t i = 0; i < copy->user_count; i++) {
			uint32_t r = draft->users[copy->first_user + i];

			if (stepper->user_index[r] == NONE) {
				stepper->user_index[r] = stepper->user_count;
				stepper->user[stepper->user_count++] =
					(struct run_user){ .requirement = r, .first = k };
			}
			stepper->user[stepper->user_index[r]].last = k;
		}
	}
}

static void close_run(struct stepper *stepper, struct run run)
{
	for (uint32_t k = 0; k < run.length; k++)
		stepper->draft->copy[stepper->copy[k]].run_index = NONE;
	for (uint32_t i = 0; i < stepper->user_count; i++)
		stepper->user_index[stepper->user[i].requirement] = NONE;
}

static struct gap best_gap(struct stepper *stepper, struct run run)
{
	struct draft *draft = stepper->draft;
	const uint32_t *copy = draft_copies(draft, run.requirement);
	uint32_t last = draft_length(draft, run.requirement) - 1;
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
		.size = (double)stepper->size_before[run.length],
		.weight = draft->problem->weight[run.requirement],
	};

	return sequence_cheapest_gap(&draft->sequence, &query);
}

/* From the start of one copy to the end of another, once the new copies are in. */
static inline struct interval widened(struct stepper *stepper, const struct step *step,
				      uint32_t first, uint32_t last)
{
	int64_t size = stepper->size_before[step->run.length];
	int64_t start = draft_start(stepper->draft, first);
	int64_t end = draft_end(stepper->draft, last);

	return (struct interval){ start + (start >= step->gap.place.offset ? size : 0),
				  end + (end > step->gap.place.offset ? size : 0) };
}

static void measure_user(struct stepper *stepper, const struct step *step, struct run_user *user)
{
	const struct draft *draft = stepper->draft;
	const uint32_t *first = draft_copies(draft, user->requirement);
	const uint32_t *end = first + draft_length(draft, user->requirement);

	user->before = widened(stepper, step, first[0], end[-1]);
	user->after.start = step->gap.place.offset + stepper->size_before[user->first];
	user->after.end = step->gap.place.offset + stepper->size_before[user->last + 1];
	while (first < end && draft->copy[first[0]].run_index != NONE)
		first++;
	while (first < end && draft->copy[end[-1]].run_index != NONE)
		end--;
	if (first < end) {
		struct interval rest = widened(stepper, step, first[0], end[-1]);

		user->after.start = MIN(user->after.start, rest.start);
		user->after.end = MAX(user->after.end, rest.end);
	}
	user->in_s = user->after.end - user->after.start <= user->before.end - user->before.start;
}

static bool switches(const struct stepper *stepper, uint32_t requirement, enum step_kind kind)
{
	return kind == STEP_MOVE || stepper->user[stepper->user_index[requirement]].in_s;
}

static bool all_switch(const struct stepper *stepper, const struct copy *copy, enum step_kind kind)
{
	for (uint32_t i = 0; kind == STEP_COPY && i < copy->user_count; i++)
		if (!switches(stepper, stepper->draft->users[copy->first_user + i], kind))
			return false;
	return true;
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

/* Sets the gain, and returns the size that the step adds. */
static uint64_t weigh_kind(struct stepper *stepper, struct step *step, enum step_kind kind)
{
	struct draft *draft = stepper->draft;
	int64_t size = stepper->size_before[step->run.length];
	double gain = -(double)size * (double)step->gap.place.cover;
	struct deletions deletions;

	deletions.count = 0;
	deletions.size_before[0] = 0;
	for (uint32_t k = 0; k < step->run.length; k++) {
		uint32_t copy = stepper->copy[k];
		const struct sequence_node *node = &draft->sequence.node[copy];

		if (!all_switch(stepper, &draft->copy[copy], kind))
			continue;
		gain += (double)node->size *
			(double)(sequence_place(&draft->sequence, copy).cover + node->opens);
		deletions.start[deletions.count] = widened(stepper, step, copy, copy).start;
		deletions.size_before[deletions.count + 1] =
			deletions.size_before[deletions.count] + node->size;
		deletions.count++;
	}
	for (const struct run_user *user = stepper->user;
	     user < stepper->user + stepper->user_count; user++)
		if (kind == STEP_MOVE || user->in_s)
			gain += draft->problem->weight[user->requirement] *
				(double)(final_span(&deletions, user->before) -
					 final_span(&deletions, user->after));
	step->gain[kind] = gain;
	return (uint64_t)(size - deletions.size_before[deletions.count]);
}

static void measure_users(struct stepper *stepper, const struct step *step)
{
	for (uint32_t i = 0; i < stepper->user_count; i++)
		measure_user(stepper, step, &stepper->user[i]);
	stepper->work += USER_WORK * (uint64_t)stepper->user_count + STEP_WORK;
}

struct step step_weigh(struct stepper *stepper, struct run run)
{
	struct step step = { .run = run };

	open_run(stepper, run);
	step.gap = best_gap(stepper, run);
	measure_users(stepper, &step);
	weigh_kind(stepper, &step, STEP_MOVE);
	step.added_size = weigh_kind(stepper, &step, STEP_COPY);
	close_run(stepper, run);
	return step;
}

/* Splits the old copy's stretch of users: those that switch go to its end, for the new copy. */
static void hand_over_users(struct stepper *stepper, struct copy *old, struct copy *new,
			    enum step_kind kind)
{
	uint32_t *user = stepper->draft->users + old->first_user;

	for (uint32_t i = old->user_count; i--;) {
		uint32_t r = user[i];

		if (switches(stepper, r, kind)) {
			user[i] = user[--old->user_count];
			user[old->user_count] = r;
			new->user_count++;
		}
	}
	new->first_user = old->first_user + old->user_count;
}

static uint32_t count_before(struct draft *draft, const uint32_t *copy, uint32_t count,
			     int64_t offset)
{
	uint32_t low = 0;

	while (low < count) {
		uint32_t middle = low + (count - low) / 2;

		if (draft_start(draft, copy[middle]) < offset)
			low = middle + 1;
		else
			count = middle;
	}
	return low;
}

/* Replaces a requirement's old copies by the new ones, and keeps its list in layout order. */
static void switch_user(struct stepper *stepper, uint32_t r, const uint32_t *new_copy,
			int64_t gap_offset)
{
	struct draft *draft = stepper->draft;
	int64_t weight = draft->problem->weight[r];
	uint32_t *copy = draft_copies(draft, r);
	uint32_t length = draft_length(draft, r);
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

	uint32_t at = count_before(draft, copy, kept, gap_offset);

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
	stepper->work += length / 4 + STEP_WORK;
}

void step_take(struct stepper *stepper, const struct step *step, enum step_kind kind)
{
	struct draft *draft = stepper->draft;
	uint32_t new_copy[LONGEST_RUN];
	uint32_t after = step->gap.after;

	open_run(stepper, step->run);
	measure_users(stepper, step);
	for (uint32_t k = 0; k < step->run.length; k++) {
		uint32_t old = stepper->copy[k];

		after = new_copy[k] = draft_add_copy(draft, draft->copy[old].unit, after);
		hand_over_users(stepper, &draft->copy[old], &draft->copy[after], kind);
	}
	for (uint32_t i = 0; i < stepper->user_count; i++)
		if (kind == STEP_MOVE || stepper->user[i].in_s)
			switch_user(stepper, stepper->user[i].requirement, new_copy,
				    step->gap.place.offset);
	close_run(stepper, step->run);
	for (uint32_t k = 0; k < step->run.length; k++)
		if (!draft->copy[stepper->copy[k]].user_count)
			draft_remove_copy(draft, stepper->copy[k]);
}
