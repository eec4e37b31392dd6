/* Serving requests until the mount is unmounted or a signal ends it. */
#pragma once

#include "fs/fuse/mount.h"

/* Keeps SIGHUP, SIGINT and SIGTERM for loop_run(). Call before any thread starts. */
void loop_block_signals(bool belongs_to_job);

/* When it returns, no thread is using the session any more. */
int loop_run(const struct mount *mount, struct failure *why);
