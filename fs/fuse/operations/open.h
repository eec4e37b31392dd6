/* Opening, creating and closing. */
#pragma once

#include "fs/fuse/files/handles.h"

/* Gives the handle by which a request reaches the dataset. For a stand-in, the first call makes the
 * open that was put off, and can fail. The result lasts as long as the file's own handle. */
int open_handle_of(fuse_req_t request, const struct fuse_file_info *file, struct handle **result);
