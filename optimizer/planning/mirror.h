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

/* What could go of the segments that are kept, with no unit lost. */
uint64_t mirrors_spare_bytes(const struct workload *workload, const struct store_map *map,
			     const bool *is_kept);

/* Clears `is_kept` for all spare mirrors but the most read, of at most `room_bytes`. */
void mirrors_thin_out(const struct workload *workload, const struct store_map *map,
		      uint64_t room_bytes, bool *is_kept);
