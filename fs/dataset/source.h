/* Opening a file of the dataset for huddlefs's own reading. Access times are left alone where
 * that is allowed. */
#pragma once

#include <dirent.h>

#include "fs/dataset/dataset.h"

/* Never blocks on a pipe, or opens a device, that has taken the file's name: fails with -ENOENT. */
int source_open(const struct dataset *dataset, const char *path);

int source_open_folder(const struct dataset *dataset, const char *path);

G_DEFINE_AUTOPTR_CLEANUP_FUNC(DIR, closedir)

/* NULL, with errno set, if the folder cannot be listed. */
DIR *source_list_folder(const struct dataset *dataset, const char *path);
