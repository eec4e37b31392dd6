/* Carries out the prefetcher's plans, by bringing the store's ranges into the fetch buffer,
 * and handing the dataset's to dataset_io.h. Any thread may call. */
#pragma once

#include "fs/serve/io/dataset_io.h"
#include "fs/serve/io/device_queue.h"
#include "fs/serve/io/listings.h"

struct fetcher;

/* Borrows its arguments. `looks_up` is whether the layout's files are worth looking up ahead. */
struct fetcher *fetcher_new(struct layout_slots *layouts, struct dataset_io *io,
			    const struct tuning *tuning, bool looks_up);
void fetcher_free(struct fetcher *fetcher);

struct listings *fetcher_listings(const struct fetcher *fetcher);
void fetcher_configure(struct fetcher *fetcher, const struct prefetch_setup *setup);

/* Call it before reading a piece, which would else overtake its own fetch. It tells the
 * piece where that went, and whether it has arrived. */
void fetcher_await(struct fetcher *fetcher, struct current_layout *layout, struct piece *piece);

/* As dispatch_plan(). Only one plan may ask for the walk. `own` is the file being read, or NULL,
 * and `reason` is why. If
 * it returns a queue, call device_queue_reader_leaves() on it when the reader has its bytes. */
struct device_queue *fetcher_carry_out(struct fetcher *fetcher, struct current_layout *layout,
				       const struct plan *plan, struct source_file *own,
				       enum keep_reason reason);

/* Opens a file beside its reader, who may soon need bytes that the store lacks. */
void fetcher_open_ahead(struct fetcher *fetcher, struct source_file *source);
/* As the budget's, and they have filling go on if that allows it. */
void fetcher_note_miss(struct fetcher *fetcher, const struct access *access);
void fetcher_use_filling(struct fetcher *fetcher, uint64_t read_bytes);
