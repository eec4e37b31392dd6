/* What the prefetcher is told of the machine. */
#pragma once

#include "optimizer/model/device.h"
#include "optimizer/model/policy.h"

struct prefetch_setup {
	struct device dataset, store;
	uint64_t cache_bytes; /* the most that may be fetched and not yet used */
	bool may_populate;
	bool keeps;		     /* what is fetched from the dataset goes into the store */
	const struct tuning *tuning; /* borrowed; may be NULL */
};

static inline const struct device *setup_device(const struct prefetch_setup *setup, bool in_store)
{
	return in_store ? &setup->store : &setup->dataset;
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
