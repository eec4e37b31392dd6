/* The hot set: the units that nearly every run reads from, sooner or later, such as coarse levels
 * of detail or the nodes of an index. A map's preload set is the copies of these units.
 *
 * It is fixed before copy/move runs. Its units are stored once and together, and are taken out of
 * every requirement, since the cache will have them. One sweep as a stream begins can cost less
 * than the many windows that it replaces, and populating them spares trips through the daemon. */
#pragma once

#include "optimizer/layout/policy.h"
#include "optimizer/model/store_map.h"
#include "optimizer/model/workload.h"

/* Chooses among the units (uint32_t) of `start`, by the first `visit_count` visits and within the
 * candidate's bound. Returns a new array, by unit. None is hot unless several runs agree. */
bool *hot_set_choose(const struct inputs *inputs, const struct candidate *candidate,
		     const struct workload *workload, uint32_t visit_count, const GArray *start);

/* Adds a copy to the preload set, which must have none after it. */
void preload_set_add(struct store_map *map, uint32_t copy);

/* The size that needs no trial. Few reads of a populated set are recorded, so a simulation would
 * find it a waste: it stays for as long as those few show that the runs still come to it. On a
 * quick disk no reader waits for it, so there is nothing to weigh. */
uint64_t hot_set_settled_bytes(const struct inputs *inputs);
