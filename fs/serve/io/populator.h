/* Puts ranges in the page cache of the mount itself, by opening their files through the mount
 * and asking the kernel to read ahead. The bytes then arrive as those of any other read do, so
 * populating cannot plant a stale page, as FUSE's own notification could. Any thread may call.
 *
 * Being one's own client has two dangers.
 *  1. A killed daemon must let go of /dev/fuse, or it would wait for its own answer for ever. So
 *     the thread has a descriptor table of its own.
 *  2. An open file makes the mount busy. So it is open only between populator_admit() and
 *     populator_dismiss(), while a reader keeps the mount busy anyway. */
#pragma once

#include <sys/types.h>

#include "fs/store/generation/manifest.h"
#include "fs/store/generation/validity.h"
#include "optimizer/prefetch/plan.h"

struct populator;

/* Borrows the path. */
struct populator *populator_new(const char *mountpoint);

/* The mount must be gone, or answering. */
void populator_free(struct populator *populator);

/* Count a file's readers. The last one waits, for a second at most, until the file is closed. */
void populator_admit(struct populator *populator, const char *path);
void populator_dismiss(struct populator *populator, const char *path);

/* Those for later wait while any for soon are queued. */
enum populate_priority { POPULATE_SOON, POPULATE_LATER, POPULATE_PRIORITIES };

/* Queues those whose files have a reader, as far as there is room. `reader` is the thread that they
 * are for. */
void populator_add(struct populator *populator, struct validity *validity,
		   const struct manifest *manifest, const struct file_ranges *ranges,
		   enum populate_priority priority, pid_t reader);

/* Drops those that are queued. */
void populator_cancel(struct populator *populator, enum populate_priority priority);

bool populator_owns_thread(const struct populator *populator, pid_t thread);
/* Whom a thread's request is for: itself, unless it is the populator's. */
pid_t populator_works_for(const struct populator *populator, pid_t thread);
