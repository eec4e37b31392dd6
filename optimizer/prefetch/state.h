/* What the prefetcher shares with its policies, and with the files that route reads. */
#pragma once

#include <math.h>

#include "optimizer/mutex.h"
#include "optimizer/prefetch/inflight.h"
#include "optimizer/prefetch/prefetcher.h"

/* How a unit was last fetched. */
struct inflight_unit {
	uint32_t serial;
	uint32_t copy : 30;    /* IN_DATASET, or an index into the map */
	uint32_t expected : 1; /* by the forecast, rather than taken along */
	uint32_t spent : 1;    /* it has been served from that fetch */
};

enum { IN_DATASET = (1 << 30) - 1, NO_STREAM = 0 };

struct prefetcher {
	_Atomic uint64_t id; /* new with each setup */
	const struct unit_table *units;
	const struct store_map *map;
	bool has_one_copy;				      /* of each unit that is read */
	const struct prefetch_policy *policies[MAX_POLICIES]; /* those that are on, then NULL */

	_Atomic struct inflight_unit *tracked; /* by unit */
	/* A unit that was served in this epoch is in the kernel's cache, and not worth fetching. */
	_Atomic uint8_t *served_in, epoch;
	_Atomic bool *file_retired, *segment_lost;
	_Atomic int doubt; /* that the cache has the fetches; each unit served lowers it */
	_Atomic uint32_t stream_count;
	struct populated populated;
	struct recent_reads recent;
	_Atomic uint32_t preload_round; /* an id, from when a stream has begun the preload set */

	struct mutex lock; /* over the rest */
	struct prefetch_setup setup;
	struct forecast forecast;
	struct inflight_table inflight;
	uint8_t *looked_up_in; /* by file: an epoch */
	uint64_t work;	       /* units and copies looked at */
	uint64_t wait_count;   /* of reads that found a fetch missing or queued */
};

/* When the kernel drops what it was served, it will have dropped what that came from. */
static inline bool is_in_flight(const struct prefetcher *prefetcher, uint32_t unit)
{
	struct inflight_unit tracked = prefetcher->tracked[unit];

	return inflight_state(&prefetcher->inflight, tracked.serial) != FETCH_DEAD &&
	       (!tracked.spent || prefetcher->served_in[unit] == prefetcher->epoch);
}

static inline void begin_epoch(struct prefetcher *prefetcher)
{
	prefetcher->epoch = (uint8_t)(prefetcher->epoch % UINT8_MAX + 1);
}

/* Never 0, and no other prefetcher's either. */
uint64_t prefetcher_new_id(void);
