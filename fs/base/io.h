/* Reads and writes that do not stop half way, and other calls on descriptors. */
#pragma once

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>
#include <unistd.h>

/* The result of a system call, in our convention. */
static inline int checked(ssize_t result)
{
	return result < 0 ? -errno : (int)result;
}

/* Returns the bytes read, fewer than `size` only at the end of the file. */
ssize_t read_fully(int fd, void *buffer, size_t size, uint64_t offset);

/* The same for a range that should be in the page cache. Sets `was_lost` if it has to wait. With
 * NULL for that, it is read_fully(). */
ssize_t read_cached(int fd, void *buffer, size_t size, uint64_t offset, bool *was_lost);

int write_fully(int fd, const void *buffer, size_t size, uint64_t offset);
/* Starts to read a range into the page cache, and does not wait. */
void advise_range(int fd, uint64_t offset_bytes, uint64_t size_bytes);
/* Drops the whole pages of a range from the page cache. */
void drop_range(int fd, uint64_t offset_bytes, uint64_t size_bytes);
/* Waits for the byte before `end_bytes`, which comes last of an advised range. */
void await_range(int fd, uint64_t end_bytes);

/* A path to exactly the inode that a descriptor has, for calls that take no O_PATH descriptor. */
struct fd_path {
	char text[sizeof("/proc/self/fd/-2147483648")];
};

struct fd_path fd_path(int fd);

/* Opens a descriptor's inode again. */
int reopen(int fd, int flags);

/* Asks about the byte before `end_bytes`, once it has been advised. */
bool range_is_cached(int fd, uint64_t end_bytes);

/* False for a FUSE file that its daemon has opened with direct_io. `fd` is open for reading. */
bool has_page_cache(int fd);

/* Takes flock(2) exclusively. Fails with -EWOULDBLOCK if it stays taken for `patience_ns`. */
int lock_patiently(int fd, int64_t patience_ns);
