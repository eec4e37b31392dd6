/* The preload set: the parts of the store that nearly every stream reads from, sooner or later. One
 * sweep as a stream begins can cost less than the many windows that it replaces, and
 * populating it spares the trips through the daemon. */
#pragma once

#include "optimizer/layout/policy.h"
#include "optimizer/model/workload.h"

/* So many of the latest tell what is read by nearly all. */
enum { PRELOAD_CENSUS_EXTENTS = 400000 };

/* Gives the map a preload set of at most `most_bytes`, in place of any that it has, from the first
 * `visit_count` visits. It is empty unless several streams agree. */
void preload_set_choose(const struct inputs *inputs, uint32_t visit_count, uint64_t most_bytes,
			const struct workload *workload, struct store_map *map);

/* The size that needs no trial. Few reads of a populated set are recorded, so a simulation would
 * find it a waste: it stays for as long as those few show that the streams still come to it. On a
 * quick disk no reader waits for it, so there is nothing to weigh. */
uint64_t preload_set_settled_bytes(const struct inputs *inputs);

/* The smallest size that may be tried; 0 where there can be no preload set. */
uint64_t preload_set_least_bytes(const struct inputs *inputs);
