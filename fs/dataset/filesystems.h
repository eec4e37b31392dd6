/* What the filesystems under the dataset can be trusted with. Any thread may call. */
#pragma once

#include <stdint.h>

#include "fs/dataset/mount_table.h"

enum filesystem_trait {
	/* A file handle tells an inode from the earlier ones that had its number. */
	FS_GENERATIONS = 1 << 0,
	/* Read-only, with whatever times its builder chose. */
	FS_IMAGE = 1 << 1,
	/* A server or a daemon answers, and others may write through that. */
	FS_REMOTE = 1 << 2,
	/* It may give a file a new inode number whenever the kernel has forgotten the file. */
	FS_MAY_RENUMBER = 1 << 3,
	/* It is known to, so a number that has changed shows nothing. */
	FS_RENUMBERS = 1 << 4,
	/* Its ctime is a copy of mtime. */
	FS_NO_CTIME = 1 << 5,
	/* It passes on the times of whatever is behind it, so that may be true of any of its files.
	 */
	FS_MAY_LACK_CTIME = 1 << 6,
	/* A removed file that is still held gets a hidden name, and its folder is not empty. */
	FS_HIDES_REMOVED = 1 << 7,
	/* A file's birth time changes at its first write. */
	FS_COPIES_UP = 1 << 8,
	FS_NOEXEC = 1 << 9,
	/* What POSIX_FADV_WILLNEED has fetched may be read a second time. */
	FS_MAY_IGNORE_ADVICE = 1 << 10,
	/* An open file is one long download, which a read out of sequence begins anew. */
	FS_STREAMS = 1 << 11,
	/* A store through a shared mapping can leave no trace in the file's times. */
	FS_UNTIMED_STORES = 1 << 12,
	/* Its daemon knows files by path. A file and the one that replaces it share one inode in
	 * the kernel, with its page cache and its attributes. */
	FS_BY_NAME = 1 << 13,
	/* NFS: an open checks no more than a forced stat does, and any stat sends the dirty pages.
	 */
	FS_CLOSE_TO_OPEN = 1 << 14,
	/* A descriptor stands for a file of another filesystem, which has the pages and the
	   writers. */
	FS_STACKED = 1 << 15,
	/* Any of its folders may be mounted on when a path crosses into it. */
	FS_AUTOMOUNTS = 1 << 16,
	/* Only in a file's status: it can change under the same stamp, and the user has not said
	 * that the stamp is enough. Nothing may be cached of it. */
	FS_UNPROVEN = 1 << 17,
	/* NFS that has been told to list names without their attributes. */
	FS_PLAIN_LISTINGS = 1 << 18,
};

/* `type` is as in the mount table. */
unsigned filesystem_traits(const char *type);

struct filesystem {
	/* Stands for this one mounting, and is never 0 or 1. It outlasts the daemon where the
	 * kernel has unique mount ids (Linux 6.8). */
	uint64_t mounting;
	unsigned traits;
};

struct filesystems *filesystems_new(void);
void filesystems_free(struct filesystems *filesystems);

/* Ask statx(2) for these as well, and pass what it gave to filesystems_find(). */
#define STATX_MOUNT_IDS (STATX_MNT_ID | 0x4000U /* STATX_MNT_ID_UNIQUE */)

struct statx;

/* The first two arguments of that call come last. It waits for no filesystem that is listed. */
struct filesystem filesystems_find(struct filesystems *filesystems, const struct statx *status,
				   int directory_fd, const char *name);

/* Call it when the mount table has changed. */
void filesystems_update(struct filesystems *filesystems, const struct mount_table *table);
