/* The connection to the kernel: mounting, and what is agreed with it. */
#pragma once

#include "fs/fuse/state/mount.h"
#include "fs/options/invocation.h"

/* Mounts with those of mount->flags that libfuse knows, and sets mount->session. Requests wait
 * until the workers start. */
int session_mount(struct mount *mount, const struct invocation *invocation, struct failure *why);

/* Unmounts, unless that has been done, even if files are open. */
void session_unmount(struct mount *mount);

/* In place of fuse_session_process_buf(), since not every libfuse passes on all that the kernel
 * can do. */
void session_process(struct fuse_session *session, const struct fuse_buf *request);

/* "-o remount", as mount(8) asks for it. The daemon learns the new flags from the mount table. */
int session_remount(const struct invocation *invocation, struct failure *why);

/* workers.c: the threads that answer the kernel, and the main thread's wait for the end of the
 * mount. Workers are started as they are needed, and there is no number of waiting callers that
 * uses them up. */

/* More than this many are started only while no request is getting through. */
enum { USUAL_WORKERS = 128 };

struct workers;

/* Keeps SIGHUP, SIGINT and SIGTERM for workers_await_ending(). Call before any thread starts. */
void workers_block_signals(bool belongs_to_job);

/* This and the next two are for the main thread. They use SIGUSR1 and SIGUSR2. */
int workers_start(const struct mount *mount, struct workers **result);

/* Returns when the connection is gone, or a signal asks a mount that is not a job's to end. */
void workers_await_ending(struct workers *workers);

/* Waits for the requests that are being served, and frees the workers. Returns the error that ended
 * the connection, if one did. */
int workers_stop(struct workers *workers);
