/* Steps of runs from one requirement to the next, from which the successors are learnt. */
#pragma once

#include "optimizer/model/workload.h"

struct step {
	uint32_t from, to;
	float weight;
	uint32_t count;
};

/* Makes one of all that have the same ends. */
void steps_add_up(GArray *steps);

/* How many visits' worth of doubt to add to each requirement's: so many that as many steps would
 * repeat another as did. Where requirements come in any order, a successor then counts for
 * little. */
float steps_fit_novelty(const GArray *steps, uint32_t requirement_count);

/* Gives a workload with no successors the heaviest steps, which have been added up. */
void steps_to_successors(GArray *steps, float novelty, struct workload *workload);
