/* The opening: the parts of the store that nearly every stream reads from, sooner or later. One
 * sweep as a stream begins can cost less than the many windows that it replaces, and
 * pushing it spares the trips through the daemon. */
#pragma once

#include "optimizer/planning/recipe.h"

/* Gives the map an opening of at most `most_bytes`, in place of any that it has, from the first
 * `visit_count` visits. It is empty unless several streams agree. */
void opening_choose(const struct brief *brief, uint32_t visit_count, uint64_t most_bytes,
		    const struct workload *workload, struct store_map *map);

/* Of the brief's `pushed` units. */
uint64_t opening_pushed_bytes(const struct brief *brief);
