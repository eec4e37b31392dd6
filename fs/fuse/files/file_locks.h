/* A node's record locks, as the dataset's other users meet them.
 *
 * Record locks belong to a process, and all of ours would be the daemon's. So the mount's users
 * take turns by a table (record_locks.h), and one open file description, the *carrier*, holds in
 * the dataset the union of what they hold.
 *
 * A mapping of the mount and one of the dataset are different memory. That does no harm to programs
 * that lock what they touch, since a lock refreshes and an unlock writes back. But a program that
 * holds a shared lock and has a writable mapping uses the file as shared memory, as databases do.
 * The node then becomes *exclusive*: the carrier holds a write lock on the whole file, until the
 * table is empty. Whichever side comes second is refused its lock, or waits.
 *
 * Each call takes the node's lock, and waits for nobody but the dataset. */
#pragma once

#include "fs/fuse/files/handles.h"
#include "fs/fuse/files/record_locks.h"

/* Takes, changes or gives up a lock. Fails with -EAGAIN if another is in the way. */
int file_locks_set(const struct mount *mount, struct handle *handle,
		   const struct record_lock *wanted, pid_t thread);

/* As F_GETLK. */
int file_locks_test(const struct handle *handle, uint64_t owner, struct flock *range);

/* Gives up the locks of each owner that has taken one through the handle. */
void file_locks_release(const struct mount *mount, const struct handle *handle);

/* Whether the request gives up a lock under which a mapping may have been written. */
bool file_locks_end_writing(struct node *node, const struct record_lock *wanted);

enum exclusivity {
	NOT_EXCLUSIVE,
	EXCLUSIVE,
	EXCLUSIVE_AND_FRESH, /* no program that locks can have changed what the kernel has cached */
};

enum exclusivity file_locks_exclusivity(struct node *node);

/* Tells of a refresh that began when the node was exclusive. The caller still holds a lock. */
void file_locks_note_refresh(struct node *node);

/* Makes the node exclusive, if it has locks. Fails with -EAGAIN while the other side has any. */
int file_locks_make_exclusive(const struct mount *mount, struct handle *handle);
