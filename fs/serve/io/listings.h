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
#include "fs/serve/io/device_queue.h"
#include "fs/serve/io/listing.h"

/* About how long a share's client keeps what it has been told. */
#define ATTRIBUTES_LAST_NS (10 * NS_PER_S)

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

/* For how long its names still hold, or 0. */
int64_t listing_left_ns(const struct listing *listing);
/* As listing_take_file(), but -EAGAIN also if the mount has changed that file since. */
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
