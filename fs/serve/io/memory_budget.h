/* The memory budget: what the daemon may take for fetches, and for the optimizer or a rewrite.
 *
 * A thread measures the room, which optimizer/prefetch/memory.h defines and shares out, and holds
 * the prefetcher, the fetch buffer and the log to the result. The less is available, the more often
 * it looks, so that the daemon lets go before a program that is growing runs out.
 *
 * What the daemon holds is charged to its own cgroup, and the mount's page cache to the reader's,
 * which may be another. Any thread may call. */
#pragma once

#include "fs/serve/io/dataset_io.h"

/* Measures once. `proc` is as for memory_gauge_new(), and `reading_room_bytes` is from an earlier
 * mount's status, or 0. Borrows `io`. */
struct memory_budget *memory_budget_new(const char *proc, struct dataset_io *io,
					uint64_t reading_room_bytes);
/* Starts the thread, once there is a layout. Borrows `layouts`. */
void memory_budget_start(struct memory_budget *budget, struct layout_slots *layouts);
void memory_budget_free(struct memory_budget *budget);
DEFINE_OWNED(memory_budget)

/* Measures again, and applies the result. Only for a budget that has no thread. */
void memory_budget_follow(struct memory_budget *budget);

/* `ceiling_bytes` is the option `cache`. */
void memory_budget_set_ceiling(struct memory_budget *budget, uint64_t ceiling_bytes);

/* What the optimizer's process or a rewrite may hold just now. Fetches give way to that. */
uint64_t memory_budget_for_work(struct memory_budget *budget);
/* Tells what it does hold, and at the end 0. */
void memory_budget_charge_work(struct memory_budget *budget, uint64_t bytes);
bool memory_budget_is_overdrawn(struct memory_budget *budget);

struct memory_status {
	struct memory_shares shares;
	uint64_t room_bytes;
	uint64_t held_bytes; /* of fetches, and of what is on its way into the log */
	/* The room that readers have had lately, or 0 if there have been none. Between jobs there
	 * is more than they will find. */
	uint64_t reading_room_bytes;
};

struct memory_status memory_budget_status(struct memory_budget *budget);
