/* A layout in the form in which copy/move changes it. Copies have numbers that say nothing about
 * their order; the sequence has that. */
#pragma once

#include "optimizer/layout/lists.h"
#include "optimizer/layout/sequence.h"

struct copy {
	uint32_t unit;
	uint32_t first_user; /* in draft.users; of a free number, the next free one */
	uint32_t user_count;
	uint32_t run_index; /* its place in the run being weighed, or NONE */
};

struct draft {
	const struct problem *problem;
	struct sequence sequence;
	struct copy *copy;
	uint32_t *users;  /* requirements; each copy has a stretch of its own */
	uint32_t *copies; /* parallel to problem.units: each requirement's, in layout order */
	uint32_t copy_count;
	uint32_t capacity;
	uint32_t numbered; /* copy numbers handed out so far */
	uint32_t first_free;
};

/* Returns false, with nothing to destroy, if stopped. */
bool draft_init(struct draft *draft, const struct problem *problem, const struct layout *layout,
		const struct search *search);
void draft_destroy(struct draft *draft);

/* Overwrites a layout of the same problem. */
void draft_export(const struct draft *draft, struct layout *layout);

/* Returns a copy without users. Pointers into the draft's copies and nodes go stale. */
uint32_t draft_add_copy(struct draft *draft, uint32_t unit, uint32_t after);
void draft_remove_copy(struct draft *draft, uint32_t copy);

static inline uint32_t *draft_copies(const struct draft *draft, uint32_t requirement)
{
	return draft->copies + draft->problem->first[requirement];
}

static inline uint32_t draft_length(const struct draft *draft, uint32_t requirement)
{
	return problem_length(draft->problem, requirement);
}

static inline int64_t draft_start(struct draft *draft, uint32_t copy)
{
	return sequence_place(&draft->sequence, copy).offset;
}

static inline int64_t draft_end(struct draft *draft, uint32_t copy)
{
	return sequence_locate(&draft->sequence, copy)->end;
}

static inline uint64_t draft_size(const struct draft *draft)
{
	return (uint64_t)draft->sequence.node[draft->sequence.root].total_size;
}
