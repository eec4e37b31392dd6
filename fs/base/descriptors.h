/* Descriptors between tables: another process's, or a thread's own.
 *
 * Closing any copy of a descriptor is a FLUSH on a FUSE filesystem, and rclone then ends the file's
 * upload. So the daemon's table is never copied once files may be open through the mount.
 *
 * These make bare system calls, since a sanitizer would take a thread's descriptors for the
 * process's. */
#pragma once

#include <stdint.h>

/* Gives the calling thread a table of its own, with /dev/null as the standard descriptors and
 * `kept_fd`, which may be -1. Call it before the mount serves. */
int descriptors_leave_table(int kept_fd);

/* Sends a number over a Unix socket, with a descriptor unless that is -1. */
int descriptors_send(int socket_fd, int64_t number, int fd);

/* Receives that. `fd` may be NULL if none is expected. Fails with -EPIPE at the end. */
int descriptors_receive(int socket_fd, int64_t *number, int *fd);

/* Sends a request, and receives the number that answers it. One thread at a time. */
int descriptors_ask(int socket_fd, int64_t number, int fd, int64_t *answer);
