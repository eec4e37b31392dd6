/* Hot units are those that nearly every run reads, such as the nodes of an index. Copy/move puts
 * them beside each requirement that was seen to read them. But the page cache hides them from all
 * but the first requirement of a run, so the others lack them, and pay a seek for each when they
 * come first. In one place they can be preloaded, and need no further copies. */
#pragma once

#include "optimizer/layout/policy.h"
#include "optimizer/model/workload.h"

/* Moves one copy of each to the front of a sequence of units (uint32_t), up to `most_bytes`, and
 * drops their other copies. It goes by the first `visit_count` visits. Returns how many it
 * moved. */
uint32_t hot_units_gather(const struct inputs *inputs, uint32_t visit_count, uint64_t most_bytes,
			  const struct unit_table *units, GArray *sequence);
