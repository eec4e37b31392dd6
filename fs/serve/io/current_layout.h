/* The layout that is being served, and the switch to the next.
 *
 * There are two slots. A reader counts itself into the current one, and takes no lock. A switch
 * fills the other slot, points at it, and waits for the old slot's readers to leave. */
#pragma once

#include "fs/store/store.h"
#include "optimizer/prefetch/prefetcher.h"

/* A generation, and what fetching ahead keeps beside it. Any thread may use it. */
struct current_layout {
	struct generation *generation;
	const struct manifest *manifest; /* the generation's */
	struct workload *predictor;	 /* over the manifest's units */
	struct prefetcher *prefetcher;
	uint32_t sequence; /* tells it from all the others of this mount */
	_Atomic uint64_t
		considered_losses; /* the validity's count, as an optimization last saw it */
	_Atomic uint32_t *readers; /* its slot's */
	/* For each live fetch: its serial << 32 | its replica << 1 | whether it has arrived. */
	_Atomic uint64_t deliveries[LIVE_FETCHES];
};

/* All zeros until the first switch, which comes before any reader. */
struct layout_slots {
	_Atomic uint32_t sequence; /* of the current layout */
	_Atomic uint32_t readers[2];
	struct current_layout *layouts[2];
	_Atomic uint64_t past_used_bytes, past_wasted_bytes; /* fetched for those that have ended */
};

/* Any thread. Declare the result as `auto_layout`: it stays to the end of the scope. */
struct current_layout *layout_acquire(struct layout_slots *slots);

static inline void layout_release(struct current_layout **layout)
{
	(*(*layout)->readers)--;
}

#define auto_layout __attribute__((cleanup(layout_release))) struct current_layout *

/* The rest are for one thread at a time: the one that may switch, and so need not acquire. */

static inline struct current_layout *layout_current(const struct layout_slots *slots)
{
	return slots->layouts[slots->sequence % 2];
}

struct next_layout {
	struct attachment attachment; /* whose manifest is taken over */
	struct workload *predictor;   /* taken over; without one, nothing is expected */
	const struct prefetch_setup *setup;
	const double *disk_speeds;
};

/* Attaches the next layout to the store, frees the old one once no reader has it, and deletes the
 * segments that only that had. If the deleting fails, as generation_remove_orphans() does, the
 * switch has been made all the same. */
int layout_switch(struct layout_slots *slots, struct store *store, const struct next_layout *next,
		  struct failure *why);
/* Frees the last layout. */
void layout_slots_clear(struct layout_slots *slots);
