/* Opening a path below a directory without following any symbolic link. */
#pragma once

/* Returns a new descriptor, which is closed on exec. The path may be of any length. A link on the
 * way gives -ELOOP or -ENOTDIR, but O_PATH opens a final link itself. ".." and a leading slash
 * give -EXDEV. */
int open_beneath(int directory_fd, const char *path, int flags);

/* The same, one name at a time: what open_beneath() does where openat2(2) cannot be used. */
int open_beneath_stepwise(int directory_fd, const char *path, int flags);
