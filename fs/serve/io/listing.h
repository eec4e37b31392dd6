/* What one folder of the dataset held at one moment. listings.h says for how long that answers. Any
 * thread may call. */
#pragma once

#include <glib.h>
#include <stdatomic.h>

#include "fs/dataset/identity.h"

struct listed_file {
	struct stat stat;
	struct identity identity;
};

struct listed_name {
	char *name;
	ino_t inode;			    /* as readdir(3) gave it, in the mount's numbers */
	mode_t type;			    /* or 0 */
	off_t next_offset;		    /* the dataset's own */
	_Atomic(struct listed_file *) file; /* for listing_take_file() */
};

/* Constant, and shared by reference. */
struct listing {
	const struct dataset *dataset;
	char *path;
	int64_t asked_ns; /* monotonic */
	struct listed_file folder;
	unsigned traits;
	uint32_t count;
	struct listed_name *names; /* in the dataset's order, with "." and ".." */
	int64_t took_ns;
	_Atomic uint32_t references;

	/* listing.c's. */
	GHashTable *by_name;
	GPtrArray *sorted; /* the names in natural order, without "." and ".." */

	/* listings.c's. */
	struct listings *listings;
	atomic_bool is_used;
};

/* Lists a folder. With `is_check`, NFS is made to ask its server about each file. `most_trips`
 * bounds what it may cost, by the folder's size. Returns 0, or the trips that it lacks for that, or
 * a negative errno: -E2BIG for too many names. */
int64_t listing_read(const struct dataset *dataset, const char *path, bool is_check,
		     int64_t most_trips, struct listing **result);
/* Drops one reference. */
void listing_free(struct listing *listing);
DEFINE_OWNED(listing)

/* Returns 0 and what a name stands for, which lasts as long as the listing; -ENOENT; or -EAGAIN if
 * the dataset has to be asked. It may wait for the share's client. */
int listing_take_file(struct listing *listing, const char *name, const struct listed_file **file);

/* These two are as listings_may_have() and listings_around(). */
bool listing_may_have(const struct listing *listing, const char *name);
GStrv listing_around(const struct listing *listing, const char *name, uint32_t reach);
