/* What the dataset's folders held a moment ago. On a share, a listing brings the attributes of all
 * its names, where each lookup would be a round trip. So with `metadata_ttl` a listing answers for
 * its whole folder, missing names too. Otherwise listings are only hints.
 *
 * Invariants:
 *  1. A listing answers for `metadata_ttl` from when it was asked for. Whoever passes an answer on
 *     passes on what is left of that time.
 *  2. Nothing answers that was asked for before a change through the mount was noted: of that path,
 *     of that inode, or of everything.
 *  3. The answers are those that the daemon would get. The rights of other users are the caller's
 *     to check.
 *
 * Any thread may call. */
#pragma once

#include "fs/base/clock.h"
#include "fs/dataset/identity.h"
#include "fs/serve/io/device_queue.h"

/* About how long a share's client keeps what it has been told. */
#define ATTRIBUTES_LAST_NS (10 * NS_PER_S)

struct listed_file {
	struct stat stat;
	struct identity identity;
};

struct listed_name {
	char *name;
	ino_t inode;			    /* as readdir(3) gave it, in the mount's numbers */
	mode_t type;			    /* or 0 */
	off_t next_offset;		    /* the dataset's own */
	_Atomic(struct listed_file *) file; /* for listing_find() */
};

/* Constant, and shared by reference. */
struct listing {
	struct listings *listings;
	char *path;
	int64_t asked_ns; /* monotonic */
	struct listed_file folder;
	unsigned traits;
	uint32_t count;
	struct listed_name *names; /* in the dataset's order, with "." and ".." */

	/* listings.c's. */
	_Atomic uint32_t references;
	GHashTable *by_name;
	GPtrArray *sorted; /* the names in natural order, without "." and ".." */
	int64_t took_ns;
	atomic_bool is_used;
};

/* Borrows its arguments. The queue must have been stopped before this is freed. */
struct listings *listings_new(struct dataset_io *io, struct device_queue *lookups);
void listings_free(struct listings *listings);

/* Whether listings answer at all. If not, no change need be noted. */
bool listings_answer(const struct listings *listings);

enum listing_need {
	LISTING_AT_HAND,  /* there is no I/O, and no waiting */
	LISTING_FOR_NAME, /* the folder is listed if that is likely to cost less than its lookups */
	LISTING_FOR_ALL,  /* a program is listing it */
};

/* A new reference to a listing that answers now, or NULL if the dataset has to be asked. */
struct listing *listings_get(struct listings *listings, const char *folder, enum listing_need need);
/* Drops one reference. */
void listing_free(struct listing *listing);
DEFINE_OWNED(listing)

/* For how long its names still hold, or 0. */
int64_t listing_left_ns(const struct listing *listing);
/* Returns 0 and what a name stands for, which lasts as long as the listing; -ENOENT; or -EAGAIN if
 * the dataset has to be asked. It may wait for the share's client. */
int listing_find(struct listing *listing, const char *name, const struct listed_file **file);

/* Call it after a change and before the reply, for each file whose attributes and each folder whose
 * names have changed. `path` may be NULL, and `inode` 0. */
void listings_note_change(struct listings *listings, const char *path, ino_t inode);
/* The same for a change that reaches further, or for a lock, which may stand for any file. */
void listings_drop_all(struct listings *listings);
/* Whether a check of a file that was asked for at that time still answers. */
bool listings_trust_check(struct listings *listings, const char *path, ino_t inode,
			  int64_t asked_ns);

/* Call it as a job begins. Lists the folders that the last jobs needed first, side by side. The
 * others follow as the job comes near them. */
void listings_get_ahead(struct listings *listings);

/* These two give hints, from a listing that need not answer. They list the folder if need be. */
bool listings_may_have(struct listings *listings, const char *folder, const char *name);
/* New strings: up to `reach` names to each side of one, in natural order, the nearest first. A
 * folder that is very large has none. */
GStrv listings_around(struct listings *listings, const char *folder, const char *name,
		      uint32_t reach);
