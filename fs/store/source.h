/* Opening a file of the dataset for huddlefs's own reading. Access times are left alone where
 * that is allowed. */
#pragma once

#include "fs/dataset/dataset.h"

/* Never blocks on a pipe, or opens a device, that has taken the file's name: fails with -ENOENT. */
int source_open(const struct dataset *dataset, const char *path);

int source_open_folder(const struct dataset *dataset, const char *path);
