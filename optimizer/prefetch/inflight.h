/* The in-flight table: the prefetcher's account of its live fetches, which keeps the unused ones
 * within the memory budget. Functions marked "locked" need the prefetcher's lock; the others need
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
	_Atomic uint64_t bound_bytes;
	/* Memory is short. Queued fetches then do not count against the bound, since most will be
	 * withdrawn, and would have pushed out others for nothing. */
	_Atomic bool is_short;
	uint32_t oldest, next;			    /* serials */
	_Atomic int64_t unused_bytes, queued_bytes; /* the second of the first */
	_Atomic uint64_t used_bytes, wasted_bytes;

	double recently_used_bytes, recently_wasted_bytes;
	uint64_t priced_used_bytes, priced_wasted_bytes; /* the totals, as far as those have them */
	_Atomic float byte_price;
	struct inflight_entry entries[LIVE_FETCHES];
};

void inflight_init(struct inflight_table *inflight, uint64_t bound_bytes);

/* Locked. The oldest expire until the rest fit. */
void inflight_set_bound(struct inflight_table *inflight, uint64_t bound_bytes, bool is_short);

/* Claims can take the table past its bound. The second is locked, and brings it back. */
bool inflight_is_overfull(const struct inflight_table *inflight);
void inflight_trim(struct inflight_table *inflight);

/* What fetching a byte ahead costs, in transfers of one. It is 1 unless memory is short. Then each
 * fetch pushes out another, which may have to be made again, and so it is the bytes that were
 * lately fetched for each that was used. */
static inline double inflight_byte_price(const struct inflight_table *inflight)
{
	return inflight->is_short ? inflight->byte_price : 1;
}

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
/* Locked. Expires a fetch and all before it, unless it is dead already. */
void inflight_expire_through(struct inflight_table *inflight, uint32_t serial);
