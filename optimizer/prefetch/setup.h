/* What the prefetcher is told of the machine. */
#pragma once

#include "optimizer/model/device.h"
#include "optimizer/model/policy.h"
#include "optimizer/prefetch/memory.h"

struct prefetch_setup {
	struct device dataset, store;
	/* These two are as in struct memory_shares, and change as programs grow and shrink. */
	uint64_t cache_bytes; /* the budget: the most that may be fetched and not yet used */
	uint64_t page_cache_bytes;
	bool may_populate;
	bool keeps;		     /* what is fetched from the dataset goes into the store */
	const struct tuning *tuning; /* borrowed; may be NULL */
};

static inline const struct device *setup_device(const struct prefetch_setup *setup, bool in_store)
{
	return in_store ? &setup->store : &setup->dataset;
}

static inline void setup_set_memory(struct prefetch_setup *setup, struct memory_shares shares)
{
	setup->cache_bytes = shares.budget_bytes;
	setup->page_cache_bytes = shares.page_cache_bytes;
}

/* Where memory is short, fetches are held in the daemon's own until they are read. */
static inline bool setup_holds_fetches(const struct prefetch_setup *setup)
{
	return setup->page_cache_bytes;
}

/* What the budget and the readers' page cache have between them, or 0 if that is ample. */
static inline uint64_t setup_room_bytes(const struct prefetch_setup *setup)
{
	return setup_holds_fetches(setup) ? setup->cache_bytes + setup->page_cache_bytes : 0;
}

/* The most that one plan fetches or populates ahead. */
static inline uint64_t setup_plan_bytes(const struct prefetch_setup *setup)
{
	return setup->cache_bytes / 4;
}

/* Whether the dataset is about as fast as the store, which a measurement tells only roughly. */
static inline bool setup_dataset_keeps_up(const struct prefetch_setup *setup)
{
	return setup->dataset.latency_s < 1.25 * setup->store.latency_s &&
	       1.25 * setup->dataset.bytes_per_s > setup->store.bytes_per_s;
}
