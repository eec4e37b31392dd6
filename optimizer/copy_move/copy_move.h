/* Copy/move, the algorithm of DeStefano, Jiang, Yoon and Gopi. It changes a layout step by step,
 * under the problem's own cost. Where the papers' parts are:
 *
 *   EST                        layout_est() in cost.c
 *   Algorithm 1                algorithm_1() in copy_move.c
 *   the heaps E_M and E_C      `move_heap` and `copy_heap` in steps.h
 *   the best location j        best_gap() in span_gain.c
 *   the sets S and T           measure_users() in span_gain.c
 *   the gain of a move or copy gain_of_step() in span_gain.c, from benefit and penalty
 *
 * The span_ files are the papers' steps. The seek_ files, with block and change, extend them to a
 * disk's cost, and are what a mount runs. docs/optimizer.md compares the two. */
#pragma once

#include "optimizer/copy_move/cost.h"
#include "optimizer/model/figures.h"

/* A move adds no size to the store, and a copy does. */
enum step_kind { STEP_MOVE, STEP_COPY };

/* What a step takes of one requirement. In an adoption it changes to copies that exist. */
enum step_scope { SCOPE_UNIT, SCOPE_RUN, SCOPE_REQUIREMENT, SCOPE_ADOPTION, SCOPE_COUNT };

struct step_report {
	enum step_kind kind;
	enum step_scope scope;
	double gain;	    /* the fall in cost, as predicted before the step */
	int64_t added_size; /* net of the copies that it drops */
};

/* Only the two limits have to be set. */
struct copy_move_terms {
	uint64_t size_limit; /* of the whole store; a start above it does not grow */
	uint64_t work_limit; /* in references looked at, which is the same on any machine */
	double copy_price;   /* a copy has to gain more than this for each unit of size it adds */
	double least_gain;   /* of any step */
	/* The start's first copies, which are not moved, dropped or inserted between. */
	uint32_t fixed_count;
	/* A unit that is in the store stays there, even if all its users read the dataset. */
	bool keeps_last_copy;
	/* The papers' Algorithm 1 to the letter: no copy comes while any move gains, and under EST
	 * a step takes one unit. */
	bool strict;
	/* End at the first copy that does not fit. The steps then do not depend on the limit, which
	 * only cuts them short, so a higher limit cannot give a higher cost. */
	bool end_when_full;
	/* If not NULL, is shown the layout after each step, at the price of a pass over it. */
	void (*observe)(void *context, const struct layout *layout, const struct step_report *step);
	void *context;
	/* If not NULL, gets a bool for each position of the result: whether a step wrote that copy.
	 * It may stay empty if none did, and always does under plain EST. */
	GArray *written;
};

/* Lowers layout_cost(), and never raises it. Copies that no requirement uses are dropped, those
 * of the start too. Units in no requirement stay, and nothing is put right before one, unless the
 * cost is plain EST. */
struct step_counts copy_move(const struct problem *problem, struct layout *layout,
			     const struct copy_move_terms *terms, const struct search *search);

/* Effort is about the number of passes over the references that a search may cost. */
enum { EFFORT_QUICK = 40, EFFORT_THOROUGH = 400 };

/* An effort as a work limit. */
uint64_t copy_move_work(const struct problem *problem, unsigned int effort);

/* copy_move() within a redundancy and an effort, on units and on runs of them. */
void layout_refine(const struct problem *problem, struct layout *layout, double redundancy,
		   unsigned int effort, const struct search *search);

/* Algorithm 1 to the letter, until no step gains or the redundancy is spent. */
void layout_copy_move(const struct problem *problem, struct layout *layout, double redundancy,
		      const struct search *search);
