/* Twins are units that have the same users. Nothing is gained by parting them, so a search can
 * treat them as one larger unit; real files are mostly twins. */
#pragma once

#include "optimizer/lists.h"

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
