/* Writing back a mapped page without undoing what others have written to it.
 *
 * A mapping of the mount is of the kernel's copy of a page, and the kernel writes back the whole of
 * that. So, while a file can be mapped for writing, we remember what each page held when the kernel
 * was given it: its *twin*. Only the bytes that differ from the twin are written.
 *
 * Every such page has its checksum remembered, and the latest few megabytes their contents. An
 * older twin is found again from the dataset, if nobody else has changed the page or each side has
 * kept to one end of it. Otherwise the write fails with -EIO, and nothing is overwritten.
 *
 * Any thread may call. For a node without an O_RDWR handle they do nothing. */
#pragma once

#include "fs/fuse/state/nodes.h"

struct twins *twins_new(void);

/* Call it before answering a READ of whole pages for the kernel's cache. What the answer lacks of
 * `asked_bytes` will be zeros there. */
void twins_note_read(struct twins *twins, struct node *node, uint64_t offset_bytes,
		     const uint8_t *data, size_t size_bytes, size_t asked_bytes);

/* Call it after a write(2), which has changed the kernel's pages too. */
void twins_note_write(struct twins *twins, struct node *node, uint64_t offset_bytes,
		      const uint8_t *data, size_t size_bytes);

/* Call it for a range whose pages the kernel changes by itself, as in a truncation. */
void twins_forget(struct twins *twins, struct node *node, uint64_t begin_bytes, uint64_t end_bytes);

/* Forgets the node's pages if they take too much memory. The caller must then empty the cache. */
bool twins_shed(struct twins *twins, struct node *node);

/* Writes back pages of a mapping, of which the last may be short. `fd` has O_RDWR, and `is_local`
 * is false if a server or a daemon is behind it. */
int twins_write_back(struct twins *twins, struct node *node, int fd, bool is_local,
		     uint64_t offset_bytes, const uint8_t *data, size_t size_bytes);
