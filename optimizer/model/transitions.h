/* Transitions of runs from one requirement to the next, from which the successors are learnt. */
#pragma once

#include "optimizer/model/workload.h"

struct transition {
	uint32_t from, to;
	float weight;
	uint32_t count;
};

/* Makes one of all that have the same ends. */
void transitions_add_up(GArray *transitions);

/* How many visits' worth of doubt to add to each requirement's: so many that as many transitions
 * would repeat another as did. Where requirements come in any order, a successor then counts for
 * little. */
float transitions_fit_novelty(const GArray *transitions, uint32_t requirement_count);

/* Gives a workload with no successors the heaviest transitions, which have been added up. */
void transitions_to_successors(GArray *transitions, float novelty, struct workload *workload);
