/* Serving requests until the mount is unmounted or a signal ends it. */
#pragma once

#include "fs/fuse/mount.h"

/* They are started as they are needed. */
enum { MAX_WORKERS = 128 };

/* Keeps SIGHUP, SIGINT and SIGTERM for loop_run(). Call before any thread starts. */
void loop_block_signals(void);

/* When it returns, no thread is using the session any more. */
int loop_run(const struct mount *mount, struct failure *why);
