/* Kept bytes: what has been read from the dataset, held so that it need not be read again.
 *
 * An *extent* is a range of one *version* of a file, which is a path and a stamp. It is claimed,
 * read by whoever claimed it, and then held in memory. If the store is the faster device, a thread
 * appends it to the *log*, a part of the store that is in the order of reading. Otherwise it is
 * dropped once it has been read.
 *
 * Invariants:
 *  1. A version is made only under a stamp that any later change will move, and takes only bytes
 *     that were read with that stamp before and after.
 *  2. It serves only while the file has that stamp. A stamp that has moved ends it, since a check
 *     would cost as much as reading again.
 *  3. The checksum of each page in the log covers its version and its offset. So an index that is
 *     old or damaged can miss, but cannot lead to other bytes.
 *  4. The log is synced before the index that names it is saved.
 *  5. The log's files stay within their room at every moment, and never grow into a disk's reserve.
 *  6. A reader waits for nothing but its own bytes. Short of memory, they are not kept.
 *
 * Any thread may call. */
#pragma once

#include "fs/store/files.h"
#include "fs/store/store.h"
#include "fs/store/validity.h"
#include "optimizer/model/device.h"

struct kept;
struct kept_version;
struct kept_extent;

/* One record of the index. Without bytes, it is to be deleted. */
struct kept_row {
	uint64_t id;
	GBytes *bytes;
};

/* Of struct kept_row. It owns their bytes. */
GArray *kept_rows_new(void);
/* Whether its id is that of a file of the log. */
bool kept_row_is_segment(const struct kept_row *row);

/* Saves all the rows or none. It may be slow. */
struct kept_sink {
	int (*save)(void *context, const GArray *rows, bool is_durable);
	void *context;
};

/* Takes up the saved rows, and deletes the log's files that they do not name. It keeps nothing new
 * until it is configured and given room. */
struct kept *kept_new(struct store *store, const GArray *rows, struct kept_sink sink);
/* Writes and saves what has arrived. Every version must have been closed. */
void kept_free(struct kept *kept);

struct kept_setup {
	bool writes; /* to the log; what is warmed is written all the same */
	uint64_t memory_bytes;
	struct device dataset;
};

void kept_configure(struct kept *kept, const struct kept_setup *setup);

/* In bytes of files. */
struct kept_room {
	uint64_t total_bytes;
	uint64_t disk_bytes[MAX_STORE_DISKS];
	uint64_t limit_bytes; /* what a max_size in bytes leaves, or UINT64_MAX */
};

/* Returns once the log is within it, but for what is pinned. That gives way only to the bounds that
 * the user has set in bytes, and not to others' use of the disk. */
void kept_set_room(struct kept *kept, const struct kept_room *room);
/* Returns once what has arrived is in the log. */
void kept_drain(struct kept *kept);
/* The same, and also frees dead space and saves the index. */
int kept_flush(struct kept *kept);

struct kept_size {
	uint64_t bytes; /* that can serve */
	uint64_t unread_bytes, pinned_bytes;
	uint64_t dead_bytes;  /* beside those */
	uint64_t stale_bytes; /* of the dead ones, those whose file has changed or gone in this
				 mount */
	uint64_t disk_bytes[MAX_STORE_DISKS];
	uint64_t free_bytes;
	uint32_t extent_count;
};

struct kept_size kept_size(struct kept *kept);

/* Versions. */

enum kept_opening {
	KEPT_MAKE = 1,	     /* if there is none; the caller answers for invariant 1 */
	KEPT_CATALOGUED = 2, /* the status is the catalog's, which may be the older of the two */
};

/* The file's version under this status, or NULL. Any other that it had is dropped, and *has_changed
 * is then set, unless that is NULL. With KEPT_CATALOGUED the other one stays, and none is made. */
struct kept_version *kept_open(struct kept *kept, const char *path,
			       const struct file_status *status, unsigned opening,
			       bool *has_changed);
/* NULL is allowed. */
void kept_close(struct kept *kept, struct kept_version *version);
bool kept_is_current(struct kept *kept, struct kept_version *version,
		     const struct file_status *status);
/* While it is set, what arrives of the version stays out of the log, unless it is warmed or pinned.
 */
void kept_hold_back(struct kept_version *version, bool is_held_back);
bool kept_is_held_back(const struct kept_version *version);
/* Whether any version of that path has bytes, or has lost some for want of room. */
bool kept_has_path(struct kept *kept, const char *path);
bool kept_lacked_room(struct kept *kept, const char *path);
/* Whether it has bytes that were read under this very status, with its owners and its mode. */
bool kept_vouches_for(struct kept *kept, const char *path, const struct file_status *status);

/* Changes through the mount, as in validity.h. */
void kept_doubt(struct kept *kept, const char *path);
bool kept_has_akin(struct kept *kept, const struct stamp *stamp);
void kept_touch(struct kept *kept, const struct file_status *before,
		const struct file_status *after);
void kept_rename(struct kept *kept, const struct renaming *renaming);

/* A pin belongs to the path, and so passes to later versions. */
void kept_pin(struct kept *kept, struct kept_version *version);
bool kept_is_pinned(struct kept *kept, struct kept_version *version);
uint64_t kept_pinned_bytes(struct kept *kept, const char *path);
/* Drops the version at a path, with its pin, and returns its bytes. */
uint64_t kept_remove(struct kept *kept, const char *path);
void kept_remove_all(struct kept *kept);
/* Drops whole pages that are stored elsewhere now, unless they are pinned. */
void kept_trim(struct kept *kept, const struct file_record *record, uint64_t begin_bytes,
	       uint64_t end_bytes);

/* New strings: the paths of all versions. */
GStrv kept_paths(struct kept *kept);
/* New strings: among the next `count` files that were first read after this one, or from the start
 * for NULL, those that have not been asked for since `since_ns`. */
GStrv kept_successors(struct kept *kept, struct kept_version *version, uint32_t count,
		      int64_t since_ns);

/* Bytes. */

struct byte_range {
	uint64_t begin_bytes, end_bytes;
};

/* The first part of a range that is neither kept nor claimed, and the first that is in the log.
 * Each is empty, at the range's end, if there is none. */
struct byte_range kept_gap(struct kept *kept, struct kept_version *version,
			   struct byte_range range);
struct byte_range kept_logged(struct kept *kept, struct kept_version *version,
			      struct byte_range range);

/* Why bytes are read, which decides what they may push out. */
enum kept_reason {
	KEPT_FOR_READER,
	KEPT_FOR_SCAN,	 /* only what saves as little as it does */
	KEPT_FOR_BACKUP, /* nothing */
	KEPT_FOR_FILL,	 /* nothing */
	KEPT_FOR_WARMING,
};

/* Claims the first gap of a range, widened to pages, and narrows the range to that. NULL if there
 * is none, or no memory. kept_deliver() must follow: readers of the range wait for it. */
struct kept_extent *kept_claim(struct kept *kept, struct kept_version *version,
			       struct byte_range *range, enum kept_reason reason);
/* Takes the bytes, which are NULL if they could not be read or break invariant 1. */
void kept_deliver(struct kept *kept, struct kept_extent *extent, GBytes *bytes);

/* One reader's read. */
struct kept_use {
	bool seeks; /* in the dataset it would have */
	/* Added to, of the bytes that were served: */
	uint64_t new_bytes;    /* fetched for this mount's readers, and read for the first time */
	uint64_t filled_bytes; /* filled in, and read for the first time */
};

/* Reads as much of a range, from its start, as one extent has. Returns the count, which is 0 at a
 * gap or after damage. `use` is NULL if this is no reader's read. */
size_t kept_read(struct kept *kept, struct kept_version *version, struct byte_range range,
		 uint8_t *into, struct kept_use *use);
/* Has the store's device read the log from where this offset lies, if it has not lately. */
void kept_read_ahead(struct kept *kept, struct kept_version *version, uint64_t offset_bytes);

/* Checks. */

struct kept_verifying {
	uint32_t left_count; /* UINT32_MAX at first */
	uint32_t segment_count, damaged_count;
	uint64_t bytes; /* of the last one */
};

/* Reads one more segment of the log, and drops what is damaged. False if there is none left. */
bool kept_verify_next(struct kept *kept, struct kept_verifying *verifying);
/* A page of the log at random, from a segment that has served lately if there is one. Gives its
 * path as a new string, or NULL if the log is empty. */
char *kept_draw(struct kept *kept, uint64_t *offset_bytes);
