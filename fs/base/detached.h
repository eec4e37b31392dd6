/* Detached mounts: those that are in no namespace yet, and are held by a descriptor. One may be
 * passed to another process, and ends with its last descriptor unless it has been attached. All of
 * these need CAP_SYS_ADMIN in the caller's user namespace. */
#pragma once

/* A clone of the mount at a path. */
int detached_clone(const char *path);
/* A new tmpfs, which is empty and read-only. */
int detached_empty(void);

int detached_attach(int fd, const char *path);
