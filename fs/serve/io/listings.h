/* The names in the dataset's folders, as they were a moment ago. They are hints. Any thread may
 * call. */
#pragma once

#include <glib.h>

#include "fs/base/clock.h"
#include "fs/dataset/dataset.h"

/* About how long a share's client keeps what it has been told. */
#define ATTRIBUTES_LAST_NS (10 * NS_PER_S)

struct listings *listings_new(const struct dataset *dataset);
void listings_free(struct listings *listings);

/* New strings: up to `reach` names to each side of one, in natural order, the nearest first. It
 * lists the folder if need be. One that is very large has no names. */
GStrv listings_around(struct listings *listings, const char *folder, const char *name,
		      uint32_t reach);
