/* Where fetched bytes wait for their reader, whether they are the store's or the dataset's.
 *
 * A fetch is advice to the kernel, and as a rule its pages stay in the page cache. But where memory
 * is short, the kernel would drop them before they are read: it cannot tell them from pages that
 * have been. Then the buffer *holds* them. It moves each page into the daemon's own memory as it
 * arrives, and frees it once it has been served. At its bound, the oldest go.
 *
 * Invariants:
 *  1. A page is held under the id of its file, and only if that file was still the one with the id
 *     after the page had been read.
 *  2. Each page is expected, then being moved, then held. Whoever needs an expected page first
 *     moves it, be that the fetch or a reader. A fetch drops its range from the page cache only
 *     after that, when nobody will look for it there.
 *
 * Any thread may call. */
#pragma once

#include <sys/types.h>

#include "optimizer/byte_range.h"
#include "optimizer/owned.h"

struct fetched_file {
	int fd;
	uint64_t id; /* random, and another once the bytes change; 0 if none are to be held */
	/* Whether `fd` is still the file with that id. NULL if the bytes have checksums. */
	bool (*is_current)(const struct fetched_file *file);
	const void *context;
};

/* It holds nothing until it is given a bound. */
struct fetch_buffer *fetch_buffer_new(void);
void fetch_buffer_free(struct fetch_buffer *buffer);
DEFINE_OWNED(fetch_buffer)

/* Returns once it is within the bound. Without `holds`, new fetches stay in the page cache. */
void fetch_buffer_set_bound(struct fetch_buffer *buffer, uint64_t bound_bytes, bool holds);
bool fetch_buffer_holds(const struct fetch_buffer *buffer);
uint64_t fetch_buffer_bytes(const struct fetch_buffer *buffer);

/* Asks the device for a range, less what is held at its ends, and does not wait. Returns where that
 * ends, or 0 if it is nothing. Held pages in between are read again, to keep it one request. */
uint64_t fetch_buffer_start(struct fetch_buffer *buffer, const struct fetched_file *file,
			    struct byte_range range);
/* Waits for a range that has been started. Until then it may still be lost. */
void fetch_buffer_finish(struct fetch_buffer *buffer, const struct fetched_file *file,
			 struct byte_range range);

/* As read_cached(), for any range: what is not held comes from the file. */
ssize_t fetch_buffer_read(struct fetch_buffer *buffer, const struct fetched_file *file,
			  struct byte_range range, uint8_t *into, bool *was_lost);
/* Tells that a range will not be needed again. Returns whether all of it was held, and so is not in
 * the page cache either. */
bool fetch_buffer_release(struct fetch_buffer *buffer, uint64_t id, struct byte_range range);
