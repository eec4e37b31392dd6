/* Fills in, while the dataset's device has nothing else to do, what lies around the reads that have
 * missed: first what is near, then further. It pays from a credit that misses and used bytes
 * refill, takes only free room, and stays within the `fill` option. Any thread may call. */
#pragma once

#include "fs/serve/io/dataset_io.h"

struct fill;

/* Borrows its arguments. */
struct fill *fill_new(struct dataset_io *io, struct layout_slots *current);
/* Ends its thread. The other calls still work. */
void fill_stop(struct fill *fill);
void fill_free(struct fill *fill);
/* The most that this mount may have filled in and not yet had read. */
void fill_set_bound(struct fill *fill, uint64_t bound_bytes);

void fill_note_miss(struct fill *fill, const struct source_file *source, uint64_t offset_bytes);
void fill_note_use(struct fill *fill, uint64_t used_bytes);

bool fill_has_credit(struct fill *fill);
/* Fetches what is not local of a range now, and pays for it. False if it failed. */
bool fill_range(struct fill *fill, struct source_file *source, struct byte_range range);

struct fill_counts {
	uint64_t filled_bytes, used_bytes;
};

struct fill_counts fill_counts(struct fill *fill);
