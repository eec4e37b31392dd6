/* What the prefetcher shares with its policies, and with the files that route reads. */
#pragma once

#include <math.h>

#include "optimizer/mutex.h"
#include "optimizer/prefetch/around.h"
#include "optimizer/prefetch/budget.h"
#include "optimizer/prefetch/forecast.h"
#include "optimizer/prefetch/inflight.h"
#include "optimizer/prefetch/prefetcher.h"

/* The defaults, fitted on real mounts with four city walks at once. */
enum { CROWDED_FETCHES = 16, CROWDED_WAITS = 8 };

struct crowding {
	uint64_t last_wait;	/* its number among all streams' waits, or 0 */
	uint32_t crowded_waits; /* for so many more, it counts as sharing the disk */
};

enum { RECENT_BLOCKS = 256 };

/* A block of the dataset that was fetched around a read. */
struct recent_block {
	uint64_t file_key, begin_bytes, end_bytes;
	uint32_t serial;
};

/* One reader's part of the prefetcher's state. All zeros is a new stream. */
struct prefetch_stream {
	uint64_t prefetcher_id; /* whose units the context holds */
	struct prefetch_setup setup;
	uint32_t id;
	uint32_t units_since_plan;
	struct account account;
	struct context context;
	uint32_t block_count;
	struct recent_block blocks[RECENT_BLOCKS];

	/* What policies may change, to steer the handling of a read: */
	uint32_t trailing_fetches; /* of a window, that are as urgent as the one that is needed */
	uint32_t context_units;	   /* how far back the forecast looks */
	bool is_crowded;	   /* other streams have been waiting too */
	bool keeps_speculation;	   /* when it looks ahead again */

	/* Each policy's own: */
	bool awaits_preload;
	struct crowding crowding;
	struct populating populating;
	struct around around;
};

/* How a unit was last fetched. */
struct inflight_unit {
	uint32_t serial;
	uint32_t copy : 30;    /* IN_DATASET, or an index into the map */
	uint32_t expected : 1; /* by the forecast, rather than taken along */
	uint32_t spent : 1;    /* it has been served from that fetch */
};

enum { IN_DATASET = (1 << 30) - 1, NO_STREAM = 0, KNOWN_LOG_STEPS = 8192 };

struct prefetcher {
	_Atomic uint64_t id; /* new with each setup */
	const struct unit_table *units;
	const struct workload *predictor; /* as it was learnt; the forecast has it in steps */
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
	/* By a hash of a step of the log: the hash's upper half << 32 | the serial that fetched it.
	 */
	_Atomic uint64_t log_steps[KNOWN_LOG_STEPS];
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
