/* The user's directory. Paths are relative to it ("" is the directory itself), may be of any
 * length, and never lead outside it: no symbolic link is followed. Any thread may call. */
#pragma once

#include <sys/stat.h>

#include "fs/base/failure.h"
#include "fs/base/stamp.h"
#include "fs/dataset/filesystems.h"

struct dataset;

/* With `trusts_mtime`, no file is FS_UNPROVEN. */
int dataset_open(const char *path, bool trusts_mtime, struct dataset **result, struct failure *why);
void dataset_close(struct dataset *dataset);

/* Absolute and canonical. */
const char *dataset_path(const struct dataset *dataset);

/* Goes over to the filesystem that is mounted at the path now. If that is one that the dataset's
 * own had hidden, the dataset is away: every path gives -ENOTCONN until another is mounted. One
 * thread at a time. */
void dataset_follow(struct dataset *dataset, const struct mount_table *table);

bool dataset_is_away(const struct dataset *dataset);

/* Counts the times that the dataset has been mounted anew. */
uint32_t dataset_epoch(const struct dataset *dataset);

/* These two are of the filesystem that has its top folder. */
dev_t dataset_device(const struct dataset *dataset);
unsigned dataset_traits(const struct dataset *dataset);

struct open_files *dataset_open_files(const struct dataset *dataset);

/* Returns a new descriptor. `flags` are those of open(2), without O_CREAT. O_NOATIME is left out
 * where it is not allowed. */
int dataset_open_file(const struct dataset *dataset, const char *path, int flags);

struct file_status {
	/* st_ino is as the mount shows it: distinct across the filesystems inside the dataset. */
	struct stat stat;
	struct stamp stamp;
	struct filesystem filesystem; /* FS_NO_CTIME and FS_UNPROVEN are of this very file */
	bool is_mount_root;
	bool is_automount_point; /* it has not been crossed yet */
};

static inline bool file_is_unproven(const struct file_status *status)
{
	return status->filesystem.traits & FS_UNPROVEN;
}

/* lstat(2) and fstat(2). The first goes by the descriptor of a file in open_files.h. */
int dataset_stat(const struct dataset *dataset, const char *path, struct file_status *status);
int dataset_fstat(const struct dataset *dataset, int fd, struct file_status *status);

/* The same for one name in a directory that is already open. */
int dataset_stat_at(const struct dataset *dataset, int directory_fd, const char *name,
		    struct file_status *status);

/* fstat(2) for a file that is open, on a filesystem with these traits. With FS_BY_NAME, fstat(2)
 * itself would ask about the name, and a successor's size would cut the open file short. */
int dataset_fstat_open(const struct dataset *dataset, int fd, unsigned traits,
		       struct file_status *status);

/* The same just after the open, which may have found more than the kernel's attributes show. */
int dataset_fstat_opened(const struct dataset *dataset, int fd, struct file_status *status);

/* Has the kernel ask the server or the daemon. sshfs still answers from a cache of its own. */
int dataset_fstat_afresh(const struct dataset *dataset, int fd, struct file_status *status);
/* What the kernel has cached. It can be old if FS_REMOTE, but waits for no server. */
int dataset_peek(const struct dataset *dataset, int fd, struct file_status *status);

/* The number that the mount shows for an inode of a filesystem. */
ino_t dataset_inode_number(const struct dataset *dataset, dev_t device, ino_t inode);
