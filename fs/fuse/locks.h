/* flock(2) and fcntl(2) locks, taken in the dataset so that they hold against its other users. */
#pragma once

#include "fs/fuse/handles.h"

/* A process closes a descriptor, and so loses its record locks on that file. */
void locks_flush(const struct mount *mount, const struct handle *handle, uint64_t owner_id);

/* The last descriptor of a handle is gone. */
void locks_release(const struct mount *mount, const struct handle *handle);
