/* One file of the store, which holds either part of a generation or part of the log. All reading of
 * the store goes through here, and so does the account of its damage. Any thread may call. */
#pragma once

#include "fs/memory/fetch_buffer.h"
#include "fs/store/segments/format.h"
#include "optimizer/byte_range.h"
#include "optimizer/mutex.h"
#include "optimizer/owned.h"

struct segment {
	struct disks *disks;
	uint32_t disk;
	uint64_t id;
	struct segment_name name;
	int open_flags;
	_Atomic uint32_t references;
	_Atomic int fd;		   /* -1 until it is needed */
	_Atomic bool is_in_memory; /* as on tmpfs; known once it has been opened */
	_Atomic bool is_lost;	   /* nothing more is read from it */
};

/* The file is not looked at yet. Only the log's segments are opened for writing. */
struct segment *segment_new(struct disks *disks, uint32_t disk, uint64_t id, bool is_in_log);
struct segment *segment_share(struct segment *segment);
/* Drops one reference. */
void segment_free(struct segment *segment);
DEFINE_OWNED(segment)

/* Returns a descriptor. As a rule it stays the segment's, but once many segments are open it is
 * also put in *to_close, which is otherwise left alone. */
int segment_fd(struct segment *segment, int *to_close);
/* What the fetch buffer holds it under, or 0: the log's segments grow, and those on tmpfs are in
 * memory anyway. Each replica has its own, so that one is not blamed for another's damage. */
uint64_t segment_fetched_id(const struct segment *segment);
/* That id, and a descriptor as from segment_fd(). */
struct fetched_file segment_as_fetched(struct segment *segment, int *to_close);
/* Fails with -ENODATA if the file ends too soon. `buffer` may be NULL. `was_lost` is as for
 * read_cached(), or NULL if the range has not been fetched ahead. */
int segment_read(struct segment *segment, struct fetch_buffer *buffer, void *into,
		 struct byte_range range, bool *was_lost);
/* Drops a range from the page cache. */
void segment_drop_pages(struct segment *segment, struct byte_range range);
/* Counts and logs a failed read, and returns false if the segment is not to blame. A wrong checksum
 * (-EUCLEAN) leaves the rest of the segment in use. After any other error it is lost. */
bool segment_report(struct segment *segment, int error);
/* Deletes the file. A read that is under way fails, and is not reported. */
void segment_remove(struct segment *segment);

/* Ranges of segments whose bytes the mount's own page cache has now. They are dropped from the
 * store's, so that a program's memory does not hold them twice. All zeros is an empty list. */
struct served_ranges {
	struct mutex lock;
	GArray *ranges;
};

void served_ranges_add(struct served_ranges *served, struct segment *segment,
		       struct byte_range range);
/* Call it about once a second. Neighbours then go in one call, which also frees the pages that they
 * share. */
void served_ranges_drop(struct served_ranges *served);
