/* One thread changes a dataset behind the mount's back, while another uses the mount. A model of
 * what each path has named, and when, judges all that the second one sees. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct stage {
	const char *mountpoint, *dataset;
	const char *truth; /* the dataset without any cache in between */
	/* A share has no ctime, and takes the names of one file for different files. */
	bool is_share;
	uint32_t seed;
};

struct actors *actors_new(const struct stage *stage);
void actors_free(struct actors *actors);

/* Plays so many operations, a quarter of them behind the back. Returns how many of the others found
 * a file. */
long actors_play(struct actors *actors, long count);
