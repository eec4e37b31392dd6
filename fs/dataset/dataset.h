/* The user's directory. Paths are relative to it ("" is the directory itself), may be of any
 * length, and never lead outside it: no symbolic link is followed. Any thread may call. */
#pragma once

#include <sys/stat.h>

#include "fs/base/failure.h"

struct dataset;

int dataset_open(const char *path, struct dataset **dataset, struct failure *why);
void dataset_close(struct dataset *dataset);

/* Absolute and canonical. */
const char *dataset_path(const struct dataset *dataset);

/* Returns a new descriptor. `flags` are those of open(2), without O_CREAT. */
int dataset_open_file(const struct dataset *dataset, const char *path, int flags);

/* lstat(2) and fstat(2), with st_ino as the mount shows it: distinct across the filesystems that
 * are mounted inside the dataset. */
int dataset_stat(const struct dataset *dataset, const char *path, struct stat *status);
int dataset_fstat(const struct dataset *dataset, int fd, struct stat *status);

/* The same for one name in a directory that is already open. */
int dataset_stat_at(const struct dataset *dataset, int directory_fd, const char *name,
		    struct stat *status);

/* The number that the mount shows for an inode of a filesystem. */
ino_t dataset_inode_number(const struct dataset *dataset, dev_t device, ino_t inode);
