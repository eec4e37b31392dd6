/* A generation in service: the store's part, and what the read path keeps beside it. Any thread may
 * use it. */
#pragma once

#include "fs/store/generation.h"
#include "optimizer/prefetch/prefetcher.h"

struct service {
	struct generation *generation;
	struct workload *predictor; /* over the manifest's units */
	struct prefetcher *prefetcher;
	uint8_t *served_pages; /* by unit; the reclaimer's, under its lock */

	/* For each live fetch: its serial << 32 | its replica << 1 | whether it has arrived. */
	_Atomic uint64_t deliveries[LIVE_FETCHES];
};

/* Takes the generation and the predictor. Without a predictor, it expects nothing. */
struct service *service_new(struct generation *generation, struct workload *predictor,
			    const struct prefetch_setup *setup);
void service_free(struct service *service);
DEFINE_OWNED(service)
