/* Carries out the planner's plans, by bringing ranges into the kernel's page cache. It holds no
 * data itself, so nothing in it can go stale. Any thread may call. */
#pragma once

#include "fs/dataset/dataset.h"
#include "fs/serve/lane.h"
#include "fs/store/current.h"

struct fetcher;

/* Borrows its arguments. `looks_up` is whether files' lookups are worth doing ahead. */
struct fetcher *fetcher_new(struct current *current, struct store *store,
			    const struct dataset *dataset, bool looks_up);
void fetcher_free(struct fetcher *fetcher);

void fetcher_configure(struct fetcher *fetcher, const struct planner_setup *setup);

/* Starts to look up the most read files, as scout.h tells. Call it once at most. */
void fetcher_send_scout(struct fetcher *fetcher);

/* Call it before reading a piece, which would else overtake its own fetch. */
void fetcher_await(struct fetcher *fetcher, struct generation *generation,
		   const struct piece *piece);

/* Starts the urgent fetches and queues the rest. `fd` is the file being read, or -1. If it returns
 * a lane, call lane_reader_leaves() on it when the reader has its bytes. */
struct lane *fetcher_carry_out(struct fetcher *fetcher, const struct current_slot *slot,
			       const struct plan *plan, int fd);
