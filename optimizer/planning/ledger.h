/* The planner's account of its live fetches, which keeps the unused ones within the cache's
 * bound. Functions marked "locked" need the planner's lock; the others need none. */
#pragma once

#include <stdatomic.h>

#include "optimizer/planning/planner.h"

enum fetch_state { FETCH_DEAD, FETCH_QUEUED, FETCH_STARTED };

struct ledger_entry {
	_Atomic uint64_t status; /* serial << 2 | state */
	_Atomic uint64_t unused; /* serial << 32 | bytes */
	uint32_t stream;
	struct fetch fetch;
};

struct ledger {
	uint64_t bound_bytes;
	uint32_t oldest, next; /* serials */
	_Atomic uint32_t last_claimed;
	_Atomic int64_t unused_bytes;
	_Atomic uint64_t used_bytes, wasted_bytes;
	struct ledger_entry entries[LIVE_FETCHES];
};

void ledger_init(struct ledger *ledger, uint64_t bound_bytes);

/* Locked. */
void ledger_set_bound(struct ledger *ledger, uint64_t bound_bytes);

/* Locked. Queues a fetch and gives it its serial. Old ones make room, and go to `expired`. */
void ledger_add(struct ledger *ledger, struct fetch *fetch, uint32_t stream,
		struct fetches *expired);

enum fetch_state ledger_state(const struct ledger *ledger, uint32_t serial);
bool ledger_claim(struct ledger *ledger, uint32_t serial);

/* Locked. The fetch of a live serial. */
const struct fetch *ledger_fetch(const struct ledger *ledger, uint32_t serial);

/* Locked. The fetch that was claimed last, if it is live and that stream's; else 0. */
uint32_t ledger_last_claimed(const struct ledger *ledger, uint32_t stream);

/* Bytes of a fetch went to a reader: one that they were fetched ahead of, or the one that asked.
 * It does nothing if the fetch has expired. */
void ledger_use(struct ledger *ledger, uint32_t serial, uint32_t bytes, bool foreseen);

/* Locked. Withdraws a stream's queued fetches, and returns their bytes. With `spares_begun`, the
 * rest of a window that has begun stays. */
uint64_t ledger_withdraw(struct ledger *ledger, uint32_t stream, bool spares_begun);

/* Locked. Ends all of a stream's fetches, and counts none as wasted. */
void ledger_strike_out(struct ledger *ledger, uint32_t stream);

/* Locked. */
void ledger_expire_all(struct ledger *ledger);
