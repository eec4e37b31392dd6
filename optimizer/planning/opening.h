/* The opening: the parts of the store that nearly every stream reads from, sooner or later. One
 * sweep as a stream begins can cost less than the many windows that it replaces. */
#pragma once

#include "optimizer/planning/proposal.h"

/* Gives the map an opening of at most `most_bytes`, in place of any that it has, from the first
 * `visit_count` visits. It is empty unless several streams agree. */
void opening_choose(const struct brief *brief, uint32_t visit_count, uint64_t most_bytes,
		    const struct workload *workload, struct store_map *map);

/* The standing opening's units that readers are pushed, and that the history therefore mostly
 * lacks. Their files are the brief's. */
GArray *opening_pushed_units(const struct brief *brief, const struct standing *standing);
uint64_t opening_pushed_bytes(const struct brief *brief);
