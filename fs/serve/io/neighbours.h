/* Finds the files for the `neighbours` policy's requests, and has a queue look them up or fill them
 * in. A file's neighbours are those next to it in the order of names, and its namesakes in the
 * folders next to its own. Any thread may call. */
#pragma once

#include "fs/serve/io/dataset_io.h"
#include "fs/serve/io/listings.h"

/* Borrows its arguments. The queue must have been stopped before this is freed. */
struct neighbours *neighbours_new(struct dataset_io *io, struct layout_slots *layouts,
				  struct device_queue *lookups, struct listings *listings);
void neighbours_free(struct neighbours *neighbours);

/* Looks up a file that is likely to be opened soon. */
void neighbours_look_up(struct neighbours *neighbours, const char *path);
/* Looks up the files that followed this one before, and fetches the small ones that the store
 * lacks. `source` is NULL as a job begins. */
void neighbours_visit_successors(struct neighbours *neighbours, const struct source_file *source);
void neighbours_fill(struct neighbours *neighbours, const char *path);
