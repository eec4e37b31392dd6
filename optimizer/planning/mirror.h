/* Copies for readers that go through a layout backwards.
 *
 * A disk reads in one direction only, so such a reader needs the end of each window first, and
 * waits for all of it. A segment's mirror has the same units in the opposite order, where the
 * same window begins with what is needed. */
#pragma once

#include "optimizer/planning/store_map.h"

/* Appends mirrors of the most read segments, of at most `room_bytes`, and indexes the map again.
 * What lies in the opening gets none, since that is fetched whole. */
void mirrors_append(const struct workload *workload, uint64_t room_bytes, struct store_map *map);
