/* Weighs a block: some of one requirement's units, written side by side in its order of reading.
 *
 * The block widens the gaps over its place. Its owner switches to it, and so does any other user
 * of its units that gains by that, for all the units that they share. If the old copies are to be
 * vacated, their users switch even at a loss.
 */
#pragma once

#include "optimizer/copy_move/change.h"

struct block_user {
	uint32_t requirement;
	uint32_t shared; /* units */
	bool holds_old;	 /* it uses a copy that the owner leaves, and that could be dropped */
	int64_t start;	 /* of its units, within the block */
	int64_t end;
	int64_t rise; /* in its cost by switching, but for the gaps beside the block */
	int64_t loss; /* by switching rather than staying, at the place last tried */
};

struct block {
	struct seek_draft *draft;
	uint32_t owner;
	uint32_t length;
	uint32_t *unit;
	uint32_t *old_copy; /* the owner's */
	int64_t size;
	int64_t new_size; /* of the units that have no copy that could be dropped */
	uint64_t use_count;
	uint32_t user_count;
	struct block_user *user;
	uint32_t *user_index; /* by requirement, or NONE */

	/* At the place last tried, and with the holes open: */
	uint32_t after;
	double gain;
	double vacating_loss; /* what that would take off the gain */
	bool needs_vacating;  /* some user would stay on an old copy */
};

void block_init(struct block *block, struct seek_draft *draft);
void block_destroy(struct block *block);

/* Takes the owner's uses from `first` to `last` by address, and marks every copy of their units
 * as `in_block` until block_close(). */
void block_open(struct block *block, uint32_t first, uint32_t last);
void block_close(struct block *block);

/* Once, before any place is tried. */
void block_find_users(struct block *block);

/* The copy to follow so as to be near the owner's other copies and cut few runs, or NONE. */
uint32_t block_find_place(struct block *block);

/* Returns false, and leaves the gain unset, if the users gain nothing there. */
bool block_try_place(struct block *block, uint32_t after);

/* Spells out the step to the place last tried. */
void block_to_change(struct block *block, bool vacates, enum step_scope scope,
		     struct change *change);
