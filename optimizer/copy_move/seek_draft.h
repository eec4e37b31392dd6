/* A layout in the form in which copy/move changes it under a seek. Every gap of a requirement
 * counts then, so each of its references knows its neighbours by address. */
#pragma once

#include "optimizer/copy_move/copy_list.h"
#include "optimizer/copy_move/copy_move.h"

/* A reference, renumbered so that those to one unit are together. */
struct use {
	uint32_t requirement;
	uint32_t copy;
	uint32_t prev; /* the requirement's use at the next lower address, or NONE */
	uint32_t next;
};

/* Where a walk along the store last met a requirement: see change_count_holes(). */
struct sighting {
	uint64_t walk;
	int64_t end_open; /* from the start of the walk, with the holes and without */
	int64_t end_closed;
};

/* A copy's `cover` in the list is the weight of the runs over the gap after it. It is only a
 * guide to where to look: it is measured now and then, and no gain depends on it. */
struct seek_draft {
	const struct problem *problem;
	struct seek seek;
	struct copy_list list;
	uint32_t last_fixed;	/* the head, if no copy is fixed */
	uint32_t first_written; /* the copies from this number on are not the start's */
	bool keeps_last_copy;
	struct use *use;
	uint32_t *first_use; /* by unit, and one more */
	uint32_t *use_of;    /* by reference */
	uint32_t *ordered;   /* parallel to problem.units: each requirement's uses, by address */
	struct located *located; /* room to sort a requirement */
	uint64_t work;
	uint64_t walk;		   /* the number of the latest */
	struct sighting *sighting; /* by requirement */
	uint64_t change_count;
	uint64_t *changed_at; /* by requirement: the count after its last switch */
};

/* Drops the copies that nothing uses. Returns false, with nothing to destroy, if stopped. */
bool seek_draft_init(struct seek_draft *draft, const struct problem *problem,
		     const struct layout *layout, const struct copy_move_terms *terms,
		     const struct search *search);
void seek_draft_destroy(struct seek_draft *draft);

/* Overwrites a layout of the same problem, and `written` as copy_move_terms has it. */
void seek_draft_export(const struct seek_draft *draft, struct layout *layout, GArray *written);

/* Restores a requirement's order, after some of its uses have changed their copies. */
void seek_draft_reorder(struct seek_draft *draft, uint32_t requirement);

void seek_draft_measure_cover(struct seek_draft *draft);

/* Whether no step may move or drop it: it is one of the fixed copies, or the dataset's. */
static inline bool copy_is_fixed(const struct seek_draft *draft, uint32_t copy)
{
	return copy <= draft->last_fixed;
}

/* Whether a copy is dropped once it has no users. */
static inline bool copy_may_go(const struct seek_draft *draft, uint32_t copy)
{
	const struct listed_copy *all = draft->list.copy;
	bool is_last = all[all[copy].unit].sibling == copy && all[copy].sibling == NONE;

	return !copy_is_fixed(draft, copy) && !(is_last && draft->keeps_last_copy);
}

static inline bool unit_is_read(const struct seek_draft *draft, uint32_t unit)
{
	return draft->first_use[unit] < draft->first_use[unit + 1];
}

static inline uint32_t *ordered_uses(const struct seek_draft *draft, uint32_t requirement)
{
	return draft->ordered + draft->problem->first[requirement];
}

static inline struct listed_copy *use_copy(const struct seek_draft *draft, uint32_t use)
{
	return &draft->list.copy[draft->use[use].copy];
}

static inline int64_t use_start(const struct seek_draft *draft, uint32_t use)
{
	return copy_start(&draft->list, draft->use[use].copy);
}

static inline int64_t use_end(const struct seek_draft *draft, uint32_t use)
{
	return copy_end(&draft->list, draft->use[use].copy);
}

/* What the gap between two uses costs; nothing if either is NONE. */
static inline int64_t cost_between(const struct seek_draft *draft, uint32_t low, uint32_t high)
{
	if (low == NONE || high == NONE)
		return 0;
	return gap_cost(draft->seek, use_start(draft, high) - use_end(draft, low));
}

static inline bool in_one_run(const struct seek_draft *draft, uint32_t low, uint32_t high)
{
	return low != NONE && high != NONE &&
	       use_start(draft, high) - use_end(draft, low) < draft->seek.reach;
}
