/* A layout in the form in which copy/move changes it under plain EST, and one step on it.
 *
 * In a step, the run of copies at one end of a requirement is repeated in the best gap within its
 * span; the papers' step is a run of one. The run's users fall into S, whose spans do not grow by
 * switching to the new copies, and T, whose spans do. In a copy S switches, and in a move all do.
 * An old copy that is left without users is deleted. */
#pragma once

#include "optimizer/copy_move/copy_move.h"
#include "optimizer/copy_move/sequence.h"

#define LONGEST_RUN 256

enum end { END_LOW, END_HIGH };

struct run {
	uint32_t requirement;
	enum end end;
	uint32_t length; /* at least 1, at most LONGEST_RUN, and less than the requirement's */
};

struct step {
	struct run run;
	struct gap gap;	     /* the papers' location j */
	double gain[2];	     /* by kind: how much EST falls */
	uint64_t added_size; /* by the copy; a move adds none */
};

struct interval {
	int64_t start;
	int64_t end;
};

struct run_user {
	uint32_t requirement;
	uint32_t first; /* the first and the last of the run's copies that it uses */
	uint32_t last;
	bool in_s;
	/* Its span with the old copies and with the new, while both are in the layout. */
	struct interval before;
	struct interval after;
};

struct span_copy {
	uint32_t unit;
	uint32_t first_user; /* in span_draft.users; of a free number, the next free one */
	uint32_t user_count;
	uint32_t run_index; /* its place in the open run, or NONE */
};

/* Copies have numbers that say nothing about their order; the sequence has that. */
struct span_draft {
	const struct problem *problem;
	struct sequence sequence;
	struct span_copy *copy;
	uint32_t *users;  /* requirements; each copy has a stretch of its own */
	uint32_t *copies; /* parallel to problem.units: each requirement's, in layout order */
	uint32_t copy_count;
	uint32_t capacity;
	uint32_t numbered; /* copy numbers handed out so far */
	uint32_t first_free;
	uint64_t work; /* copies and users looked at so far */

	/* Of the run that was opened last: */
	uint32_t run_user_count;
	struct run_user *run_user;
	uint32_t *run_user_index; /* by requirement, or NONE */
	uint32_t run_copy[LONGEST_RUN];
	int64_t size_before[LONGEST_RUN + 1]; /* within the run */
};

/* Returns false, with nothing to destroy, if stopped. */
bool span_draft_init(struct span_draft *draft, const struct problem *problem,
		     const struct layout *layout, const struct search *search);
void span_draft_destroy(struct span_draft *draft);

/* Overwrites a layout of the same problem. */
void span_draft_export(const struct span_draft *draft, struct layout *layout);

/* Finds the run's best gap and the exact gains. */
struct step step_weigh(struct span_draft *draft, struct run run);

/* The step must have been weighed on the draft as it is now. Afterwards `run_user` lists the
 * requirements that may have changed. */
void step_take(struct span_draft *draft, const struct step *step, enum step_kind kind);

/* Returns a copy without users. Pointers into the draft's copies and nodes go stale. */
uint32_t span_draft_add_copy(struct span_draft *draft, uint32_t unit, uint32_t after);
void span_draft_remove_copy(struct span_draft *draft, uint32_t copy);

static inline uint32_t *draft_copies(const struct span_draft *draft, uint32_t requirement)
{
	return draft->copies + draft->problem->first[requirement];
}

static inline int64_t draft_start(struct span_draft *draft, uint32_t copy)
{
	return sequence_locate(&draft->sequence, copy)->place.offset;
}

static inline int64_t draft_end(struct span_draft *draft, uint32_t copy)
{
	return sequence_locate(&draft->sequence, copy)->end;
}
