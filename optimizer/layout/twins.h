/* Twins are units that have the same users. Nothing is gained by parting them, so a search can
 * treat them as one larger unit; real files are mostly twins. */
#pragma once

#include "optimizer/layout/lists.h"

struct twins {
	struct problem problem; /* of the groups; it has the original's weights */
	struct lists members;	/* by group: its units, in numerical order */
	uint32_t *group_of;	/* by unit */
};

/* Groups are numbered by their first units. Returns false, with nothing to destroy, if stopped. */
bool twins_find(struct twins *twins, const struct problem *problem, const struct search *search);
void twins_destroy(struct twins *twins);

/* Turns a layout of the groups into one of the original problem, with the same size and EST. */
struct layout twins_expand(const struct twins *twins, const struct problem *problem,
			   const struct layout *grouped);
