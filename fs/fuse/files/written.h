/* Files that were written through the mount to a share, and need not be read back from it.
 *
 * No stamp proves that a file holds what we wrote: another machine's write hides behind the times
 * of our next. But a file that we created or emptied had no other bytes at that moment. So whatever
 * the cache lacks is younger than that, and `metadata_ttl` from then on the user has said that it
 * need not show yet. A version with that deadline keeps the written pages for the next open, if
 *  1. nobody else had the file open when it was emptied,
 *  2. it has changed by nothing but WRITEs that succeeded, and so has the close,
 *  3. the share then shows the size that those add up to, and has a stamp that proves something,
 * and
 *  4. size and mtime are still the same at the open, and at each of the watcher's visits.
 * A lock ends it, and nothing of it enters the store.
 *
 * The kernel keeps only pages that one write has covered. The others, the *seams*, are held here,
 * and count as a part of its cache: whoever empties that calls written_forget() first. A small file
 * is all seams. Memory is bounded, and the oldest file goes. Any thread may call. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct written *written_new(void);

/* The node's file is empty now. `until_ns` is the deadline, in monotonic time. */
void written_begin(struct written *written, uint64_t id, int64_t until_ns);

/* Notes bytes that the dataset has taken. Like all that follow, it ignores any other node. */
void written_note(struct written *written, uint64_t id, uint64_t offset_bytes, const uint8_t *bytes,
		  size_t size_bytes);

void written_forget(struct written *written, uint64_t id);

/* Returns the deadline and gives the size that the file should have, or returns 0. */
int64_t written_deadline_ns(struct written *written, uint64_t id, uint64_t *size_bytes);

/* A new buffer with a range of whole pages, or NULL unless they are all seams. It cuts `size_bytes`
 * at the end of the file. */
uint8_t *written_read(struct written *written, uint64_t id, uint64_t offset_bytes,
		      size_t *size_bytes);
