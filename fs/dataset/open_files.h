/* The files that programs are reading through the mount, on filesystems with FS_BY_NAME.
 *
 * If such a file has been replaced, opening its path or asking for its attributes gives the readers
 * of the old file the new one's size and pages. A program that is alone on the bare dataset is safe
 * from that. So huddlefs's own work uses the reader's descriptor. Any thread may call. */
#pragma once

#include "fs/dataset/dataset.h"

struct open_files *open_files_new(void);
void open_files_free(struct open_files *files);

/* `fd` is read-only, and must stay open until open_files_remove(). `stamp` is that of its open. */
void open_files_add(struct open_files *files, const char *path, int fd, const struct stamp *stamp);
void open_files_remove(struct open_files *files, const char *path, int fd);

/* Call it when a name has been removed or renamed. */
void open_files_forget(struct open_files *files, const char *path, bool and_below);

/* A duplicate of the descriptor that was last opened by a path, and its status. Fails with -ENOENT
 * if there is none, or if the filesystem has learnt of a change since. */
int open_files_duplicate(const struct dataset *dataset, const char *path,
			 struct file_status *status);
