/* How much memory a process could still take, by the machine and by each of its cgroups, v1 or v2.
 * A file that is missing or cannot be understood sets no bound. Any thread may call. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

#include "optimizer/owned.h"

#define UNBOUNDED_MEMORY (UINT64_C(1) << 60)

/* Of whichever is the tightest. */
struct memory_reading {
	uint64_t available_bytes; /* free, or page cache that can be reclaimed */
	double pressure; /* the share of the last seconds in which a task waited for memory */
};

/* `proc` is where procfs is. It finds the cgroups' mounts once. */
struct memory_gauge *memory_gauge_new(const char *proc);
void memory_gauge_free(struct memory_gauge *gauge);
DEFINE_OWNED(memory_gauge)

/* For a thread of any process, or with 0 for the caller. */
struct memory_reading memory_gauge_read(const struct memory_gauge *gauge, pid_t thread);
