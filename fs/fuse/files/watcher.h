/* Refreshes the kernel's cache of every open file, twice within FRESHNESS_S. It must be stopped
 * while the workers still answer: see page_cache.h. */
#pragma once

#include "fs/fuse/state/mount.h"

struct watcher *watcher_start(const struct mount *mount);

/* Also has the kernel write back what was stored through shared mappings. Takes NULL. */
void watcher_stop(struct watcher *watcher);
