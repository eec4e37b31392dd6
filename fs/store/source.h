/* Opening a file of the dataset for huddlefs's own reading. */
#pragma once

#include "fs/dataset/dataset.h"

/* Never blocks on a pipe, or opens a device, that has taken the file's name: fails with -ENOENT.
 * It leaves the access time alone where it may. */
int source_open(const struct dataset *dataset, const char *path);
