/* How memory is shared between what is fetched ahead and the readers' page cache.
 *
 * The *room* is all the memory that programs leave: what is free, the page cache, and what the
 * daemon holds for its own work. The daemon takes at most half of it. So the readers keep a page
 * cache, and a program can grow by as much again before the daemon has to have noticed. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* With less, fetches would be too small to spare any seek. */
enum { LEAST_BUDGET_BYTES = 2 << 20 };

struct memory_shares {
	/* The budget: the most that may be fetched or populated, and not yet used. */
	uint64_t budget_bytes;
	/* What that leaves for the readers' page cache if memory is short, and else 0. */
	uint64_t page_cache_bytes;
};

/* Whether the page cache may turn over before what is fetched into it has been read. It has to take
 * a whole budget of fetches, the mount's copies of them, and what other programs read meanwhile. */
static inline bool room_is_short(uint64_t room_bytes, uint64_t ceiling_bytes)
{
	return room_bytes / 4 < MAX(ceiling_bytes, 128 << 20);
}

/* `ceiling_bytes` is the option `cache`. */
static inline struct memory_shares memory_share_out(uint64_t room_bytes, uint64_t ceiling_bytes)
{
	uint64_t shared_bytes = MAX(room_bytes, 2 * LEAST_BUDGET_BYTES);
	uint64_t budget_bytes = MIN(shared_bytes / 2, ceiling_bytes);

	return (struct memory_shares){ budget_bytes, room_is_short(room_bytes, ceiling_bytes)
							     ? shared_bytes - budget_bytes
							     : 0 };
}
