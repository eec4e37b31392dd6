/* The log: what has been read from the dataset, kept so that it need not be read again.
 *
 * An *extent* is a range of one version of a file. It is claimed, read by whoever claimed it, and
 * then held in memory. If the store is the faster device, the store's thread appends it to a
 * segment of the log, which so is in the order of reading. Otherwise it is dropped once it has been
 * read.
 *
 * Invariants:
 *  1. A file takes extents only under a stamp that any later change will move, and only bytes that
 *     were read with that stamp before and after.
 *  2. They serve only while the file has that stamp. A stamp that has moved drops them, since a
 * check would cost as much as reading again.
 *  3. The checksum of each page in the log covers its version and its offset. So an index that is
 *     old or damaged can miss, but cannot lead to other bytes.
 *  4. The log is synced before the index that names it is saved.
 *  5. The log's files stay within their room at every moment, and never grow into a disk's reserve.
 *  6. A reader waits for nothing but its own bytes. Short of memory, they are not kept.
 *
 * Any thread may call. A version that has lapsed, or whose id is 0, has no bytes and takes none. */
#pragma once

#include "fs/options/options.h"
#include "fs/store/files/table.h"
#include "fs/store/segments/segment.h"
#include "optimizer/byte_range.h"
#include "optimizer/model/device.h"
#include "optimizer/model/store_map.h"

struct log;
struct held_extent;

struct log_setup {
	bool writes; /* to its segments; what is warmed is written all the same */
	struct device dataset;
};

/* The log keeps nothing new until it is configured, and given memory and room. */
void log_configure(struct log *log, const struct log_setup *setup);

/* The bound on the extents in memory. Those that will not be written go at once, the oldest first.
 */
void log_set_memory(struct log *log, uint64_t bound_bytes);
uint64_t log_memory_bytes(struct log *log);

/* In bytes of files. */
struct log_room {
	uint64_t total_bytes;
	uint64_t disk_bytes[MAX_STORE_DISKS];
	uint64_t limit_bytes; /* what a max_size in bytes leaves, or UINT64_MAX */
};

/* Returns once the log is within it, but for what is pinned. That gives way only to the bounds that
 * the user has set in bytes, and not to others' use of the disk. Of the rest, what was warmed goes
 * last. */
void log_set_room(struct log *log, const struct log_room *room);
/* Returns once what has arrived is in a segment. */
void log_drain(struct log *log);

struct log_size {
	uint64_t bytes; /* that can serve */
	uint64_t unread_bytes, pinned_bytes;
	uint64_t dead_bytes;  /* beside those */
	uint64_t stale_bytes; /* of the dead ones, those whose file has changed or gone in this
				 mount */
	uint64_t disk_bytes[MAX_STORE_DISKS];
	uint64_t free_bytes;
	uint32_t extent_count;
};

struct log_size log_size(struct log *log);
/* What a layout has to leave room for: all that is pinned, and what was warmed, until nobody has
 * read that for two weeks. */
uint64_t log_reserved_bytes(struct log *log);

/* Files. */

/* Has holes read as zeros, and take no room. They must have been found as invariant 1 has bytes
 * read. The array is shared, and is as in struct file_details. */
void log_set_holes(struct log *log, struct file_version version, GArray *holes);
/* Has what is kept of a range count as warmed. Bytes that will not be written are dropped, so that
 * they show as a gap. */
void log_mark_warmed(struct log *log, struct file_version version, struct byte_range range);

/* Of one file's bytes in segments. Each is a part of the one before. */
struct log_share {
	uint64_t bytes, reserved_bytes, pinned_bytes;
};

struct log_share log_share_of(struct log *log, const char *path);
/* Whether the file at a path has lately lost bytes for want of room. */
bool log_lacked_room(struct log *log, const char *path);
/* Drops whole pages that the layout has now, unless the file has another stamp. Those that are
 * pinned or were warmed stay, since the next layout may leave them out. */
void log_trim(struct log *log, const struct file_record *record, struct byte_range range);
/* New strings: up to `count` files that were first read just after this one, or for NULL the very
 * first. */
GStrv log_successors(struct log *log, const struct stored_file *file, uint32_t count);

/* Notes that a job needs a folder, or with NULL that a job begins. New strings: of the `count`
 * folders that earlier jobs needed next, those that this job has not been given yet. */
GStrv log_next_folders(struct log *log, const char *path, uint32_t count);
void log_forget_folders(struct log *log);

/* Bytes. */

/* The first part of a range that the log neither has nor expects. It is empty, at the range's end,
 * if there is none. */
struct byte_range log_gap(struct log *log, struct file_version version, struct byte_range range);

/* Why bytes are read, which decides what they may push out. The values are stored. */
enum keep_reason {
	KEEP_FOR_READER,
	KEEP_FOR_SCAN,	 /* only what saves as little as it does */
	KEEP_FOR_BACKUP, /* nothing */
	KEEP_FOR_FILL,	 /* nothing */
	KEEP_FOR_WARMING,
};

/* Claims the first gap of a range, widened to pages, and narrows the range to that. NULL if there
 * is none, or no memory. log_deliver() must follow: readers of the range wait for it. */
struct held_extent *log_claim(struct log *log, struct file_version version,
			      struct byte_range *range, enum keep_reason reason);
/* Takes the bytes, which are NULL if they could not be read or break invariant 1. */
void log_deliver(struct log *log, struct held_extent *held, GBytes *bytes);

/* What one reader's read has had of the log. */
struct log_use {
	bool seeks; /* in the dataset it would have */
	/* Added to, of the bytes that were served: */
	uint64_t new_bytes;    /* fetched for this mount's readers, and read for the first time */
	uint64_t filled_bytes; /* filled in, and read for the first time */
};

/* Reads as much of a range, from its start, as one extent or hole has. Returns the count, which is
 * 0 at a gap or after damage. `use` is NULL if this is no reader's read. */
size_t log_read(struct log *log, struct file_version version, struct byte_range range,
		uint8_t *into, struct log_use *use);

struct log_place log_locate(struct log *log, struct file_version version, uint64_t offset_bytes);
/* A new reference to the segment that has a ticket, or NULL. */
struct segment *log_find_segment(struct log *log, uint32_t ticket);

/* Checks. */

struct log_verifying {
	uint32_t left_count; /* UINT32_MAX at first */
	uint32_t segment_count, damaged_count;
	uint64_t bytes; /* of the last one */
};

/* Reads one more segment, and drops what is damaged. False if there is none left. */
bool log_verify_next(struct log *log, struct log_verifying *verifying);
/* A page of the log at random, from a segment that has served lately if there is one. Gives its
 * path as a new string, or NULL if the log is empty. */
char *log_draw(struct log *log, uint64_t *offset_bytes);
