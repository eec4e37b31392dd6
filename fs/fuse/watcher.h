/* Empties the kernel's cache of open files that have changed. The kernel would not notice: it never
 * compares ctime, and never asks at all about a mapping.
 *
 * Emptying waits for the READs in flight, so it is done on threads that hold no lock, and those
 * must be stopped while the workers still answer. */
#pragma once

#include "fs/fuse/mount.h"

struct watcher *watcher_start(const struct mount *mount);

/* Also has the kernel write back what was stored through shared mappings. Takes NULL. */
void watcher_stop(struct watcher *watcher);
