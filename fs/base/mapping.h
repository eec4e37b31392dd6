/* Files in memory, read-only, that keep their bytes whatever is done to the files.
 *
 * A plain mapping shows later writes, and faults once its file is cut short. So each file is mapped
 * under a read lease: the kernel holds up whoever opens it for writing, until a thread has put a
 * private copy in its place. A file that cannot be leased is copied at once. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "optimizer/owned.h"

struct mapping;

/* Reserves addresses. NULL if there are none. */
struct mapping *mapping_new(size_t size_bytes);
void mapping_free(struct mapping *mapping);
DEFINE_OWNED(mapping)

const uint8_t *mapping_start(const struct mapping *mapping);

/* Reads a file in at an offset, which is a multiple of the page size. Takes the descriptor, which
 * is open for reading alone. Fails with -ENODATA unless the file has just that size. A lease does
 * not bind other machines, so a file that those can write has to be copied. */
int mapping_add(struct mapping *mapping, size_t offset_bytes, int fd, size_t size_bytes,
		bool must_copy);

/* Takes the files' pages out of the process. Each comes back when it is touched. */
void mapping_drop_pages(struct mapping *mapping);
