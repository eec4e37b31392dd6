/* A window is a range that is fetched in one sweep. It grows from one copy, in both directions,
 * as far as the reads that it is expected to save pay for the transfer. Values are in bytes of
 * transfer. */
#pragma once

#include "optimizer/prefetch/state.h"

/* One unit's place: a copy in the store, or the unit itself in the dataset. */
struct spot {
	uint32_t unit, container;
	uint64_t begin_bytes, end_bytes;
};

/* Indexes are into the map's copies or the workload's units, which are both in disk order. */
struct window {
	bool in_store;
	uint32_t first, last;
	double value;
};

static inline struct spot spot_at(const struct prefetcher *prefetcher, bool in_store,
				  uint32_t index)
{
	if (!in_store) {
		const struct unit *unit = &prefetcher->units->at[index];

		return (struct spot){ index, unit->file, unit->offset_bytes, unit_end(unit) };
	}
	const struct copy *copy = &prefetcher->map->copies[index];

	return (struct spot){ copy->unit, copy->segment, copy->offset_bytes,
			      (uint64_t)copy->offset_bytes +
				      prefetcher->units->at[copy->unit].size_bytes };
}

static inline bool is_unserved(const struct prefetcher *prefetcher, uint32_t unit)
{
	return prefetcher->served_in[unit] != prefetcher->epoch &&
	       !prefetcher->file_retired[prefetcher->units->at[unit].file];
}

static inline bool is_wanted(const struct prefetcher *prefetcher, uint32_t unit)
{
	return is_unserved(prefetcher, unit) && !is_in_flight(prefetcher, unit);
}

static inline bool is_wanted_in_store(const struct prefetcher *prefetcher, const struct spot *spot)
{
	return is_wanted(prefetcher, spot->unit) && !prefetcher->segment_lost[spot->container];
}

/* These need the prefetcher's lock, and change nothing but its count of work. */

/* Grows from one place: each end by at most `reach_bytes`, but at least to a multiple of
 * `block_bytes`, which may be 0. */
struct window window_at(struct prefetcher *prefetcher, bool in_store, uint32_t index,
			uint64_t block_bytes, double reach_bytes);

/* From a wanted copy to the last before `end` that is reached without a seek. */
struct window sweep_from(const struct prefetcher *prefetcher, uint32_t first, uint32_t end,
			 double most_bytes);

bool window_holds(const struct prefetcher *prefetcher, const struct window *window, uint32_t unit);

/* The best of the windows that grow from a unit's places. `context` has the units that lead up to
 * it, read or expected, and may be NULL. It needs the prefetcher's lock. */
struct window best_window(struct prefetcher *prefetcher, const struct context *context,
			  uint32_t unit, double reach_bytes);
