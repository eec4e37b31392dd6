/* The mounts that this process sees. Reading them asks no filesystem anything, so it never waits
 * for one that has stalled. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <sys/mount.h>
#include <sys/types.h>

#include "optimizer/owned.h"

#define MOUNT_TABLE_PATH "/proc/self/mountinfo" /* poll(2) gives POLLPRI when it has changed */

#ifndef MS_NOSYMFOLLOW /* glibc 2.33 */
#define MS_NOSYMFOLLOW 256
#endif

struct mount_entry {
	uint64_t id; /* reused once the mount is gone */
	dev_t device;
	unsigned long flags; /* MS_NOSUID and its kind */
	char *point;
	char *type;    /* with the subtype, as in "fuse.sshfs" */
	char *options; /* the filesystem's own, with commas between them */
};

struct mount_table {
	size_t count;
	struct mount_entry *entries; /* in the order of mounting */
};

/* Empty if the table cannot be read. In a chroot it lacks the mount that holds the root. */
struct mount_table *mount_table_read(void);
struct mount_table *mount_table_parse(const char *text);
void mount_table_free(struct mount_table *table);
DEFINE_OWNED(mount_table)

#define for_each_mount(entry, table)                             \
	for (const struct mount_entry *entry = (table)->entries; \
	     entry < (table)->entries + (table)->count; entry++)

/* These three give NULL if there is no such mount. */
const struct mount_entry *mount_table_find(const struct mount_table *table, uint64_t id);

/* The mount that an absolute and canonical path leads into. */
const struct mount_entry *mount_table_covering(const struct mount_table *table, const char *path);

/* Our own mount at that very path. */
const struct mount_entry *mount_table_find_huddlefs(const struct mount_table *table,
						    const char *path);
/* The flags that a mount which shows this folder must have. They cannot differ from folder to
 * folder, so an inner filesystem's nosuid and nodev hold for all. Its noexec would cost too much
 * that way, and is left out. */
unsigned long mount_table_restrictions(const struct mount_table *table, const char *path);

/* Whether an absolute path is that folder, or below it. */
bool mount_point_covers(const char *point, const char *path);

/* Sets or clears the flag that an option of mount(8) stands for. False for any other option. */
bool mount_flags_apply(unsigned long *flags, const char *option);

/* Whether the fstab has a filesystem for the path that is not mounted yet. */
bool fstab_has_pending(const char *fstab_path, const struct mount_table *table, const char *path);
