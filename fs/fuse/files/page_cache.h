/* Making the kernel's cache of a file right. The kernel would not notice a change by itself: it
 * never compares ctime, and never asks at all about a mapping.
 *
 * These wait for READs and WRITEs. So they are for threads that hold no lock, and that are stopped
 * while the workers still answer: the watcher's and those of slow requests. */
#pragma once

#include "fs/fuse/files/handles.h"

/* Writes back what was stored through mappings, and drops the pages and the attributes. */
int page_cache_empty(const struct mount *mount, const struct node *node);

/* Empties it unless the file's stamp vouches for it, and has mappings reach to the file's end. */
void page_cache_refresh(const struct mount *mount, struct handle *handle);

/* The same when a lock has been taken through the handle. A lock may stand for any file, so all
 * that are open on its filesystem are refreshed. */
void page_cache_refresh_for_lock(const struct mount *mount, struct handle *locked);

/* Before a lock is given up: writes back the other files that the thread has mapped, and
 * `with_locked` that one too, whoever has mapped it. With no file and no thread, it
 * writes back all that may be mapped. */
void page_cache_write_back(const struct mount *mount, struct node *locked, bool with_locked,
			   pid_t thread);

/* Whether an OPEN is the daemon's own, for waiting until the kernel has written back. It needs a
 * handle with no file behind it. This never waits. */
bool page_cache_is_barrier(fuse_req_t request, int flags);
