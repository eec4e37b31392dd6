/* The opening: the parts of the store that nearly every stream reads from, sooner or later. One
 * sweep as a stream begins costs about as much as the many windows that it replaces, and those
 * would each be a hitch in mid-run. */
#pragma once

#include "optimizer/planning/recipe.h"

/* Gives the map an opening of at most `most_bytes`, in place of any that it has, from the first
 * `visit_count` visits. It is empty unless several streams agree. */
void opening_choose(const struct brief *brief, uint32_t visit_count, uint64_t most_bytes,
		    const struct workload *workload, struct store_map *map);
