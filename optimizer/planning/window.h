/* A window is a range that is fetched in one sweep. It grows from one copy, in both directions,
 * as far as the reads that it is expected to save pay for the transfer. Values are in bytes of
 * transfer. */
#pragma once

#include "optimizer/planning/planner_state.h"

/* One unit's place: a copy in the store, or the unit itself in the dataset. */
struct spot {
	uint32_t unit, container;
	uint64_t begin_bytes, end_bytes;
};

/* Indexes are into the map's copies or the workload's units, which are both in disk order. */
struct window {
	bool in_store;
	uint32_t first, last;
	uint32_t anchor; /* what it grew from */
	double value;
};

static inline struct spot spot_at(const struct planner *planner, bool in_store, uint32_t index)
{
	if (!in_store) {
		const struct unit *unit = &planner->workload->units[index];

		return (struct spot){ index, unit->file, unit->offset_bytes, unit_end(unit) };
	}
	const struct copy *copy = &planner->map->copies[index];

	return (struct spot){ copy->unit, copy->segment, copy->offset_bytes,
			      (uint64_t)copy->offset_bytes +
				      planner->workload->units[copy->unit].size_bytes };
}

static inline const struct device *device_of(const struct planner *planner, bool in_store)
{
	return in_store ? &planner->setup.store : &planner->setup.dataset;
}

static inline bool is_wanted(const struct planner *planner, uint32_t unit)
{
	return planner->served_in[unit] != planner->epoch && !is_booked(planner, unit) &&
	       !planner->file_retired[planner->workload->units[unit].file];
}

static inline bool is_wanted_in_store(const struct planner *planner, const struct spot *spot)
{
	return is_wanted(planner, spot->unit) && !planner->segment_lost[spot->container];
}

/* These need the planner's lock, and change nothing. */

/* Grows from one place: each end by at most `reach_bytes`, but at least to a multiple of
 * `block_bytes`, which may be 0. */
struct window window_at(const struct planner *planner, bool in_store, uint32_t index,
			uint64_t block_bytes, double reach_bytes);

/* The best among those that grow from a unit's copies. */
struct window best_window(const struct planner *planner, uint32_t unit, double reach_bytes);

/* From a wanted copy to the last before `end` that is reached without a seek. */
struct window sweep_from(const struct planner *planner, uint32_t first, uint32_t end,
			 double most_bytes);

/* Takes the same units from the mirror, if the anchor comes sooner there. */
struct window turn_to_anchor(const struct planner *planner, struct window window);

bool window_holds(const struct planner *planner, const struct window *window, uint32_t unit);
