/* The in-flight table: the prefetcher's account of its live fetches, which keeps the unused ones
 * within the cache's bound. Functions marked "locked" need the prefetcher's lock; the others need
 * none. */
#pragma once

#include <stdatomic.h>

#include "optimizer/prefetch/plan.h"

enum fetch_state { FETCH_DEAD, FETCH_QUEUED, FETCH_STARTED };

struct inflight_entry {
	_Atomic uint64_t status; /* serial << 2 | state */
	_Atomic uint64_t unused; /* serial << 32 | bytes */
	uint32_t stream;
	struct fetch fetch;
};

struct inflight_table {
	uint64_t bound_bytes;
	uint32_t oldest, next; /* serials */
	_Atomic int64_t unused_bytes;
	_Atomic uint64_t used_bytes, wasted_bytes;
	struct inflight_entry entries[LIVE_FETCHES];
};

void inflight_init(struct inflight_table *inflight, uint64_t bound_bytes);

/* Locked. */
void inflight_set_bound(struct inflight_table *inflight, uint64_t bound_bytes);

/* Locked. Queues a fetch and gives it its serial. Old ones make room, and go to `expired`. */
void inflight_add(struct inflight_table *inflight, struct fetch *fetch, uint32_t stream,
		  struct fetches *expired);

static inline enum fetch_state inflight_state(const struct inflight_table *inflight,
					      uint32_t serial)
{
	uint64_t status = inflight->entries[serial % LIVE_FETCHES].status;

	return status >> 2 == serial ? status & 3 : FETCH_DEAD;
}

bool inflight_claim(struct inflight_table *inflight, uint32_t serial);

/* Locked. The fetch of a live serial. */
const struct fetch *inflight_fetch(const struct inflight_table *inflight, uint32_t serial);

/* Locked. Whether the serial just before or after is queued, and part of the same window. */
bool inflight_continues(const struct inflight_table *inflight, uint32_t serial, uint32_t neighbour);

/* Bytes of a fetch went to a reader: one that they were fetched ahead of, or the one that asked.
 * It does nothing if the fetch has expired. */
void inflight_use(struct inflight_table *inflight, uint32_t serial, uint32_t bytes, bool foreseen);

/* Locked. Withdraws a stream's queued fetches, and returns their bytes. With `spares_begun`, the
 * rest of a window that has begun stays. */
uint64_t inflight_withdraw(struct inflight_table *inflight, uint32_t stream, bool spares_begun);

/* Locked. Ends all of a stream's fetches, and counts none as wasted. */
void inflight_cancel(struct inflight_table *inflight, uint32_t stream);

/* Locked. */
void inflight_expire_all(struct inflight_table *inflight);
