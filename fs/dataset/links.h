/* Following symbolic links by their text, to paths that dataset.h takes. Nothing outside the
 * dataset is opened. Any thread may call. */
#pragma once

#include "fs/dataset/dataset.h"

struct resolver {
	const struct dataset *dataset;
	const char *mountpoint; /* absolute; a link that leads there leads into the dataset */
	/* Hears of each link in the dataset that was followed to a place in it. May be NULL. */
	void (*take_link)(void *context, const char *path, const char *destination);
	void *context;
};

/* Gives where `path` leads from a folder that has no link in its own path, as a new string. Fails
 * with -EXDEV if that is outside the dataset, and otherwise as realpath(3) does. */
int links_resolve(const struct resolver *resolver, const char *folder, const char *path,
		  char **result);
