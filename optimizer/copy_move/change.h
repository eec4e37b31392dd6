/* One step under a seek, spelled out: the copies that it writes, the uses that switch, and the
 * copies that are left without users and dropped.
 *
 * Dropping a copy closes a hole, which narrows every gap over it. That can only gain, and takes a
 * look at everything within a seek of each hole. So a change is first weighed with its holes
 * open. */
#pragma once

#include "optimizer/copy_move/seek_draft.h"

struct switched_use {
	uint32_t use;
	uint32_t copy; /* the block's are numbered from list.numbered */
};

struct change {
	enum step_scope scope;
	uint32_t after; /* the copy that the block follows */
	GArray *block;	/* the unit (uint32_t) of each new copy */
	GArray *switches;
	GArray *holes; /* the copies (uint32_t) to drop */
	int64_t added_size;
	double gain;
	bool counts_holes;
};

void change_init(struct change *change);
void change_destroy(struct change *change);

/* Empties it. */
void change_begin(struct change *change, enum step_scope scope, uint32_t after, double gain);
void change_add_hole(struct change *change, const struct copy_list *list, uint32_t copy);

/* Makes the gain exact, unless it is. Both need the draft as the change was made for. */
void change_count_holes(struct seek_draft *draft, struct change *change);
void change_apply(struct seek_draft *draft, struct change *change);
