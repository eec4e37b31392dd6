/* Finds the files for the `neighbours` policy's requests, and has a queue look them up or fill them
 * in. A file's neighbours are those next to it in the order of names, and its namesakes in the
 * folders next to its own. Any thread may call. */
#pragma once

#include "fs/base/clock.h"
#include "fs/dataset/dataset.h"
#include "fs/serve/io/dataset_io.h"
#include <glib.h>

/* Borrows its arguments. The queue must have been stopped before this is freed. */
struct neighbours *neighbours_new(struct dataset_io *io, struct layout_slots *layouts,
				  struct device_queue *lookups);
void neighbours_free(struct neighbours *neighbours);

/* `source` is NULL at the mount. */
void neighbours_look_up_successors(struct neighbours *neighbours, const struct source_file *source);
void neighbours_fill(struct neighbours *neighbours, const char *path);

/* listings.c: the names in the dataset's folders, as they were a moment ago. They are hints. Any
 * thread may call. */

/* About how long a share's client keeps what it has been told. */
#define ATTRIBUTES_LAST_NS (10 * NS_PER_S)

struct listings *listings_new(const struct dataset *dataset);
void listings_free(struct listings *listings);

/* New strings: up to `reach` names to each side of one, in natural order, the nearest first. It
 * lists the folder if need be. One that is very large has no names. */
GStrv listings_around(struct listings *listings, const char *folder, const char *name,
		      uint32_t reach);
