/* A process that outlives a test, however that ends, to remove its daemons, mounts and files. */
#pragma once

#include <glib.h>
#include <sys/types.h>

struct janitor *janitor_start(const char *scratch_folder);

/* Has a child of ours killed at the end, if it still runs. */
void janitor_watch(struct janitor *janitor, pid_t child);

/* Has it clear up now, and waits for that. */
void janitor_finish(struct janitor *janitor);

/* The mount points at or below a folder, the latest first. `type` may be NULL for all. */
GStrv mounts_below(const char *folder, const char *type);

/* Returns 0 if it worked. */
int unmount_lazily(const char *mountpoint);
