/* One step under a seek, spelled out: the copies that it writes, the uses that switch, and the
 * copies that are left without users and dropped.
 *
 * Dropping a copy closes a hole, which narrows every gap over it. That can only gain, and takes a
 * look at everything within a seek of each hole. So a change is first weighed with its holes
 * open. */
#pragma once

#include "optimizer/layout/seek_draft.h"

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

/* Where a walk along the store last met a requirement. */
struct sighting {
	uint64_t walk;
	int64_t end_open; /* from the start of the walk, with the holes and without */
	int64_t end_closed;
};

/* Working memory for the changes of one draft. */
struct changer {
	struct seek_draft *draft;
	uint64_t walk;
	struct sighting *sighting; /* by requirement */
	uint64_t change_count;
	uint64_t *changed_at; /* by requirement: the count after its last switch */
};

void changer_init(struct changer *changer, struct seek_draft *draft);
void changer_destroy(struct changer *changer);

void change_init(struct change *change);
void change_destroy(struct change *change);

/* Empties it. */
void change_begin(struct change *change, enum step_scope scope, uint32_t after, double gain);
void change_add_hole(struct change *change, const struct copy_list *list, uint32_t copy);

/* Makes the gain exact, unless it is. Both need the draft as the change was made for. */
void change_count_holes(struct changer *changer, struct change *change);
void change_apply(struct changer *changer, struct change *change);
