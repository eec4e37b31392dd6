/* Every copy of every unit, with its address in constant time.
 *
 * Copy u is the dataset's copy of unit u, if there is a dataset. The store's copies follow, in a
 * ring through a head of size 0. Their numbers say nothing of their order, and are not reused.
 * The ring is cut into zones and a copy knows its place within its zone, so a change renumbers
 * one zone and the zones' starts.
 */
#pragma once

#include "optimizer/copy_move/cost.h"

struct listed_copy {
	int64_t within; /* its zone */
	uint32_t zone;
	uint32_t size;
	uint32_t unit;
	uint32_t prev;
	uint32_t next;
	uint32_t sibling; /* the unit's next copy in the store, or NONE; copy u has the first */
	/* The caller's, and zero in a new copy: */
	float cover;
	bool in_block;
	bool is_used;
	bool is_hole;
};

struct zone {
	int64_t start;
	int64_t size;
	uint32_t first; /* a copy of another zone, if this one is empty */
	bool changed;
};

struct copy_list {
	const struct problem *problem;
	struct listed_copy *copy;
	struct zone *zone;
	uint32_t head;
	uint32_t numbered; /* the number of the next new copy */
	uint32_t capacity;
	uint32_t zone_count;
	uint32_t count; /* in the store */
	uint64_t size;
	uint64_t wear; /* the work of settling since the zones were cut */
};

/* The copy at position i is numbered head + 1 + i. */
void copy_list_init(struct copy_list *list, const struct problem *problem, const uint32_t *unit_at,
		    uint32_t count);
void copy_list_destroy(struct copy_list *list);

/* Addresses are wrong from either change until copy_list_settle(), which returns its work.
 * Pointers to copies go stale with an insertion. */
void copy_list_insert(struct copy_list *list, const uint32_t *unit, uint32_t count, uint32_t after);
void copy_list_remove(struct copy_list *list, uint32_t copy);
uint64_t copy_list_settle(struct copy_list *list);

/* Puts copies into the ring on trial, with the numbers that an insertion would give them but no
 * addresses, and takes them out again. */
void copy_list_link(struct copy_list *list, const uint32_t *unit, uint32_t count, uint32_t after);
void copy_list_unlink(struct copy_list *list, uint32_t count);

static inline int64_t copy_start(const struct copy_list *list, uint32_t copy)
{
	return list->zone[list->copy[copy].zone].start + list->copy[copy].within;
}

static inline int64_t copy_end(const struct copy_list *list, uint32_t copy)
{
	return copy_start(list, copy) + list->copy[copy].size;
}

static inline bool copy_is_stored(const struct copy_list *list, uint32_t copy)
{
	return copy > list->head;
}

static inline uint32_t copy_list_last(const struct copy_list *list)
{
	return list->copy[list->head].prev;
}
