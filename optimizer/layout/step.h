/* One step under plain EST. The run of copies at one end of a requirement is repeated in the best
 * gap within its span; the papers' step is a run of one. The run's users fall into S, whose spans
 * do not grow by switching to the new copies, and T, whose spans do. In a copy S switches, and in a
 * move all do. An old copy that is left without users is deleted.
 */
#pragma once

#include "optimizer/layout/copy_move.h"
#include "optimizer/layout/draft.h"

#define LONGEST_RUN 256

enum end { END_LOW, END_HIGH };

struct run {
	uint32_t requirement;
	enum end end;
	uint32_t length; /* at least 1, at most LONGEST_RUN, and less than the requirement's */
};

struct step {
	struct run run;
	struct gap gap;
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

/* Working memory for the steps of one draft. */
struct stepper {
	struct draft *draft;
	uint64_t work; /* copies and users looked at so far */
	uint32_t user_count;
	struct run_user *user; /* of the run last weighed */
	uint32_t *user_index;  /* by requirement, or NONE */
	uint32_t copy[LONGEST_RUN];
	int64_t size_before[LONGEST_RUN + 1]; /* within the run */
};

void stepper_init(struct stepper *stepper, struct draft *draft);
void stepper_destroy(struct stepper *stepper);

/* Finds the run's best gap and the exact gains. */
struct step step_weigh(struct stepper *stepper, struct run run);

/* The step must have been weighed on the draft as it is now. Afterwards stepper.user lists the
 * requirements that may have changed. */
void step_take(struct stepper *stepper, const struct step *step, enum step_kind kind);
