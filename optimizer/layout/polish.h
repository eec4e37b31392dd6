/* All the ways to improve a layout, taken in turn. */
#pragma once

#include <math.h>

#include "optimizer/layout/search.h"

/* The best layout seen so far. */
struct champion {
	struct layout layout;
	double est; /* infinity while there is none */
};

#define NO_CHAMPION ((struct champion){ .est = INFINITY })

/* Keeps a copy of the layout if it is strictly better. */
void champion_offer(struct champion *champion, const struct problem *problem,
		    const struct layout *layout);

struct polish {
	const struct problem *problem;
	uint64_t size_limit;
	unsigned int rebuilds; /* of the construction, each from where the requirements then are */
	unsigned int cycles;   /* of dropping the least useful copies and making better ones */
	unsigned int effort;   /* of copy/move, in each cycle */
	uint64_t shake;	       /* if not 0, seeds random shifts before the first rebuild */
};

/* Works on the layout, which may get worse, and offers each stage of it to the champion. */
void polish(const struct polish *plan, struct layout *layout, struct champion *champion,
	    const struct search *search);
