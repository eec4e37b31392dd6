/* flock(2) and fcntl(2) locks, taken in the dataset so that they hold against its other users.
 *
 * As on NFS, taking a lock brings the kernel's cache up to date before it returns, and giving up an
 * exclusive one first writes back what was stored through mappings. */
#pragma once

#include "fs/fuse/files/handles.h"

/* A process closes a descriptor, and so loses its record locks on that file. Answers the FLUSH with
 * `status`. */
void locks_flush(fuse_req_t request, struct handle *handle, uint64_t owner, int status);

/* The last descriptor of a handle is gone. */
void locks_release(const struct mount *mount, const struct handle *handle);

/* Call it before a READ for the kernel's cache. If that is a fault in a writable mapping, and the
 * program shares a lock with one outside the mount, it waits until that one has let go. */
int locks_admit_read(fuse_req_t request, struct handle *handle);
