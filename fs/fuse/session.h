/* The connection to the kernel: mounting, and what is agreed with it. */
#pragma once

#include "fs/base/failure.h"
#include "fs/fuse/state/mount.h"
#include "fs/options/invocation.h"
#include <stdbool.h>
#include <sys/types.h>

/* Mounts with those of mount->flags that libfuse knows, and sets mount->session. Requests wait
 * until the workers start. */
int session_mount(struct mount *mount, const struct invocation *invocation, struct failure *why);

/* Answers the kernel's first request. Call it once, before any worker starts. */
int session_greet(struct fuse_session *session);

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

/* Keeps SIGHUP, SIGINT and SIGTERM for workers_await_ending(), and with `blocks_all` has no other
 * signal end the daemon. Call before any thread starts. */
void workers_block_signals(bool blocks_all);

/* This and the next two are for the main thread. They use SIGUSR1 and SIGUSR2. */
int workers_start(const struct mount *mount, struct workers **result);

/* Returns true when the connection is gone, and false when a signal asks the mount to end. */
bool workers_await_ending(struct workers *workers);

/* Waits for the requests that are being served, and frees the workers. Returns the error that ended
 * the connection, if one did. */
int workers_stop(struct workers *workers);

/* daemon.c: the daemon as a process: leaving the terminal only once the mount answers, and being
 * killed. */

/* Forks, and returns only in the child, with the descriptor for daemon_ready(). The parent exits
 * with 0 once `probe_path` answers, or else as the child does. Call before any thread starts. */
int daemon_fork(const char *probe_path, struct failure *why);

/* Lets the parent go, and gives up standard error. Does nothing if `ready_fd` is negative. */
void daemon_ready(int ready_fd);

/* Makes a descriptor /dev/null. */
void daemon_silence(int fd);

/* What a server wants of its process, in the foreground too. */
void daemon_prepare(void);

/* The *guard* is a process that removes a mount in place if its daemon is killed. A dead mount
 * there would hide the dataset from everyone. */

/* The program runs guard_main() if this is its argv[0]. */
#define GUARD_NAME "huddle-guard"

/* Returns its id, or a negative errno. Call it from the main thread, before the mount serves. */
pid_t guard_start(const char *mountpoint, dev_t device);

/* Ends it, with nothing unmounted. Does nothing for an id that is not above 0. */
void guard_stop(pid_t guard);

_Noreturn void guard_main(char **argv);
