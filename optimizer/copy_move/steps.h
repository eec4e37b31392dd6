/* Between the loop of Algorithm 1 and its steps. The loop has the two heaps and the terms.
 * It knows a candidate only by a number, and has a step set weigh it and take it. */
#pragma once

#include <fcntl.h>
#include <unistd.h>

#include "optimizer/copy_move/copy_move.h"
#include "optimizer/heap.h"

struct loop;

struct step_set {
	/* Sets the loop's `steps`, `work`, `candidate_count`, `size` and `mean_size`. Returns
	 * false, with nothing to close, if stopped. */
	bool (*open)(struct loop *loop, const struct problem *problem, const struct layout *layout);
	void (*close)(struct loop *loop);
	/* Asked whenever no move is left. */
	bool (*sweep_is_due)(const struct loop *loop);
	/* Gives candidates their places in the heaps, by loop_weigh() or by a guess. */
	void (*sweep)(struct loop *loop);
	/* May be NULL. Lowers the top copy candidate instead, if that plainly saves weighing it. */
	bool (*demote)(struct loop *loop, uint32_t candidate);
	/* Offers the candidate's steps, and remembers the last of each kind that was accepted. */
	void (*weigh)(struct loop *loop, uint32_t candidate);
	/* Takes that step of the candidate weighed last, and updates the loop's `size`. */
	struct step_report (*take)(struct loop *loop, enum step_kind kind);
	void (*export)(const struct loop *loop, struct layout *layout);
};

/* Under plain EST only the ends of a span count, and a gap's price is the weight over it. */
extern const struct step_set span_steps;
/* For any seek, with or without a dataset. A step takes time in proportion to the seek. */
extern const struct step_set seek_steps;

struct loop {
	const struct copy_move_terms *terms;
	const struct search *search;
	const struct step_set *set;
	void *steps; /* the set's own state */
	const uint64_t *work;
	uint32_t candidate_count;
	uint64_t size;	  /* of the store */
	double mean_size; /* of a copy, to compare the two heaps by */
	/* The room that one step's work is worth, or 0. Copies are compared as if they added it. */
	double step_size;

	struct heap move_heap; /* E_M: the candidates by the gain of their best move */
	struct heap copy_heap; /* E_C: by that of their best copy, for each byte that it adds */
	/* The best steps of the candidate weighed last. A priority of 0 means that none gains. */
	double priority[2];
	uint64_t copy_size;
	uint64_t next_poll; /* in work */
	bool over;
};

/* Whether the work is spent or the search is stopped. */
bool loop_is_over(struct loop *loop);

/* Whether a step that adds this size may be offered. */
bool loop_has_room(const struct loop *loop, uint64_t added_size);

/* Accepts a step if it meets the terms and is the candidate's best of its kind so far. A step
 * that adds no size is a move. */
bool loop_offer(struct loop *loop, double gain, uint64_t added_size);

/* Finds a candidate's best steps, and gives it its place in both heaps. */
void loop_weigh(struct loop *loop, uint32_t candidate);
