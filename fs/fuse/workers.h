/* The threads that answer the kernel. They are started as they are needed, and there is no
 * number of waiting callers that uses them up. */
#pragma once

#include <stdbool.h>

#include <fuse_lowlevel.h>

/* More than this many are started only while no request is getting through. */
enum { USUAL_WORKERS = 128 };

struct workers;

/* Each calls `on_end` when the connection is gone, or the workers are stopped. They take
 * the caller's signal mask, and use SIGUSR2. */
int workers_start(struct fuse_session *session, bool may_poll, void (*on_end)(void *context),
		  void *context, struct workers **workers);

/* Waits for the requests that are being served, and frees the workers. Returns the error that ended
 * the connection, if one did. */
int workers_stop(struct workers *workers);
