/* The record locks that the mount's own users hold on one file, by the rules of fcntl(2). It is a
 * GArray of struct record_lock, in no order. This does no I/O and takes no lock. */
#pragma once

#include <fcntl.h>
#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

struct record_lock {
	uint64_t owner;	    /* as the kernel names a process or an open file description */
	short type;	    /* F_RDLCK, F_WRLCK, or in a request F_UNLCK */
	off_t first, last;  /* INT64_MAX is the end of the file, wherever that will be */
	pid_t pid;	    /* for F_GETLK */
	const void *handle; /* that it was taken through */
};

#define WHOLE_FILE(...) ((struct record_lock){ .last = INT64_MAX, __VA_ARGS__ })

struct record_lock record_lock_from(const struct flock *range, uint64_t owner);
struct flock record_lock_to_flock(const struct record_lock *lock);

/* Another owner's lock that is in the way of this one, or NULL. */
const struct record_lock *record_locks_conflict(const GArray *locks,
						const struct record_lock *wanted);

/* Whether the owner of `range` holds a lock of its type anywhere in it. */
bool record_locks_hold(const GArray *locks, const struct record_lock *range);

/* Replaces what the owner holds in the range. There must be no conflict. */
void record_locks_set(GArray *locks, const struct record_lock *wanted);

/* Narrows a range to its first part on which nobody has a lock. False if there is none. */
bool record_locks_find_gap(const GArray *locks, struct record_lock *range);
