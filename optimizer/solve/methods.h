/* The ways to make and improve a layout that best.c has besides orders, relaxation and copy/move.
 * They aim at EST, whatever the seek. */
#pragma once

#include "optimizer/lists.h"
#include "optimizer/search.h"

/* Stands the requirements on a line in this order, puts each unit among its users, and spends the
 * size on the widest gaps between them. If it is stopped, it returns first-touch order. */
struct layout construct_in_order(const struct problem *problem, const uint32_t *order,
				 uint64_t size_limit, const struct search *search);

/* Replaces a layout by the construction from where its requirements have come to lie. A `shake`
 * other than 0 seeds random shifts of them. If it is stopped, the layout stays. */
void construct_again(const struct problem *problem, struct layout *layout, uint64_t size_limit,
		     uint64_t shake, const struct search *search);

/* The reverse of copying: drops the copies that are missed least, until the layout is within
 * `size_goal` or a pass can drop no more. EST may rise. */
void layout_thin(const struct problem *problem, struct layout *layout, uint64_t size_goal,
		 const struct search *search);

/* twins.c: twins are units that have the same users. Nothing is gained by parting them, so a search
 * can treat them as one larger unit; real files are mostly twins. */

struct twins {
	struct problem problem; /* of the groups */
	struct lists members;	/* by group: its units, in numerical order */
	uint32_t *group_of;	/* by unit */
	uint32_t *original;	/* by requirement: its number in the original problem */
};

/* Groups are numbered by their first units. Returns false, with nothing to destroy, if stopped. */
bool twins_find(struct twins *twins, const struct problem *problem, const struct search *search);
void twins_destroy(struct twins *twins);

/* Numbers the requirements in this order, once and before twins_expand(). Passes over a large
 * problem are much quicker when requirements that share units are neighbours in memory. */
void twins_renumber(struct twins *twins, const uint32_t *order);

/* Turns a layout of the groups into one of the original problem, with the same size and EST. */
struct layout twins_expand(const struct twins *twins, const struct problem *problem,
			   const struct layout *grouped);
