/* The daemon as a process: leaving the terminal only once the mount answers, and being killed. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#include "fs/base/failure.h"

/* Forks, and returns only in the child, with the descriptor for daemon_ready(). The parent exits
 * with 0 once `probe_path` answers, or else as the child does. Call before any thread starts. */
int daemon_fork(const char *probe_path, struct failure *why);

/* Lets the parent go, and gives up standard error. Does nothing if `ready_fd` is negative. */
void daemon_ready(int ready_fd);

/* What a server wants of its process, in the foreground too. */
void daemon_prepare(void);

/* The *guard* is a process that removes a mount in place if its daemon is killed, or the `huddlectl
 * run` that made it. A dead mount there would hide the dataset from everyone. */

/* The program runs guard_main() if this is its argv[0]. */
#define GUARD_NAME "huddle-guard"

/* Returns its id, or a negative errno. Call it from the main thread, before the mount serves. */
pid_t guard_start(const char *mountpoint, dev_t device);

/* Ends it, with nothing unmounted. Does nothing for an id that is not above 0. */
void guard_stop(pid_t guard);

_Noreturn void guard_main(char **argv);
