/* Puts ranges in the page cache of the mount itself, by opening their files through the mount and
 * asking the kernel to read ahead. The bytes then arrive as those of any other read do, so a push
 * cannot plant a stale page, as FUSE's own notification could. Any thread may call.
 *
 * Being one's own client has two dangers.
 *  1. A killed daemon must let go of /dev/fuse, or it would wait for its own answer for ever. So
 *     the thread has a descriptor table of its own.
 *  2. An open file makes the mount busy. So it is open only between pusher_admit() and
 *     pusher_dismiss(), while a reader keeps the mount busy anyway. */
#pragma once

#include <sys/types.h>

#include "fs/store/validity.h"
#include "optimizer/planning/push.h"

struct pusher;

/* Borrows the path. */
struct pusher *pusher_new(const char *mountpoint);

/* The mount must be gone, or answering. */
void pusher_free(struct pusher *pusher);

/* Count a file's readers. The last one waits, for a second at most, until the file is closed. */
void pusher_admit(struct pusher *pusher, const char *path);
void pusher_dismiss(struct pusher *pusher, const char *path);

/* Those for later wait while any for soon are queued. */
enum push_turn { PUSH_SOON, PUSH_LATER, PUSH_TURNS };

/* Queues those whose files have a reader, as far as there is room. */
void pusher_add(struct pusher *pusher, struct validity *validity, const struct pushes *pushes,
		enum push_turn turn);

bool pusher_owns_thread(const struct pusher *pusher, pid_t thread);
