/* The mounts that this process sees. Reading them asks no filesystem anything, so it never waits
 * for one that has stalled. */
#pragma once

#include <glib.h>
#include <libmount.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/mount.h>
#include <sys/types.h>

#include "fs/base/failure.h"
#include "optimizer/owned.h"

#define MOUNT_TABLE_PATH "/proc/self/mountinfo" /* poll(2) gives POLLPRI when it has changed */

#ifndef MS_NOSYMFOLLOW /* glibc 2.33 */
#define MS_NOSYMFOLLOW 256
#endif

struct mount_entry {
	uint64_t id; /* reused once the mount is gone */
	dev_t device;
	unsigned long flags; /* MS_NOSUID and its kind */
	const char *point, *source;
	const char *root;    /* the folder of the filesystem that it shows */
	const char *type;    /* with the subtype, as in "fuse.sshfs" */
	const char *options; /* the filesystem's own, with commas between them */
};

struct mount_table {
	size_t count;
	struct mount_entry *entries; /* in the order of mounting */
	struct libmnt_table *parsed; /* owns their strings */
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

/* The options of mount(8) that stand for the flags above. It ends with a NULL name. */
extern const struct libmnt_optmap mount_flag_options[];

/* Whether the fstab has a filesystem for the path that is not mounted yet. */
bool fstab_has_pending(const char *fstab_path, const struct mount_table *table, const char *path);

/* The device of the huddlefs that is on top at an absolute and canonical path, or 0. */
dev_t huddlefs_device_at(const char *point);

/* Detaches the mount if it is still on top there, and never what lies under it: in place, that
 * may be the share. `flags` are further ones for umount2(2), which an
 * ordinary user goes without. */
void unmount_huddlefs(const char *point, dev_t device, int flags);

/* Remounts with these flags; with MS_BIND, only those that each mount has for itself. It needs
 * root. */
int mount_change_flags(const struct mount_entry *entry, unsigned long flags, struct failure *why);
