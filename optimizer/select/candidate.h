/* From the inputs to a candidate's layout, and to a simulation of it. */
#pragma once

#include "optimizer/layout/arrange.h"
#include "optimizer/layout/cut.h"
#include "optimizer/simulate/simulator.h"

/* A simulation of the latest visits: at most `visit_count`, and no more than is quick. */
struct simulation inputs_simulation(const struct inputs *inputs, uint32_t visit_count);

/* Learns from the first `visit_count` visits. The other arguments are as for units_cut(), and
 * pinned units may be in one more file, after the inputs'. */
struct workload *inputs_learn(const struct inputs *inputs, uint32_t visit_count,
			      double sibling_share, const GArray *pinned);

/* The arranger is for that workload. Sets `move_count` as struct arrangement has it. */
struct store_map *candidate_lay_out(const struct inputs *inputs, const struct candidate *candidate,
				    const struct workload *workload, struct arranger *arranger,
				    uint64_t *move_count);
