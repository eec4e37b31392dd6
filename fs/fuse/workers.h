/* The threads that answer the kernel. They are started as they are needed. */
#pragma once

#include <fuse_lowlevel.h>

enum { MAX_WORKERS = 128 };

struct workers;

/* Each calls `on_end` as it ends, which it does by itself when the connection is gone. They take
 * the caller's signal mask, and use SIGUSR2. */
int workers_start(struct fuse_session *session, void (*on_end)(void *context), void *context,
		  struct workers **workers);

/* Waits for the requests that are being served, and frees the workers. Returns the error that ended
 * the connection, if one did. */
int workers_stop(struct workers *workers);
