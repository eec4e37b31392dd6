/* Leaving the terminal only once the mount answers. */
#pragma once

#include <stdbool.h>

#include "fs/base/failure.h"

/* Forks, and returns only in the child, with the descriptor for daemon_ready(). The parent exits
 * with 0 once `probe_path` answers, or else as the child does. Call before any thread starts. */
int daemon_fork(const char *probe_path, struct failure *why);

/* Lets the parent go, and gives up standard error. Does nothing if `ready_fd` is negative. */
void daemon_ready(int ready_fd);

/* What a server wants of its process, in the foreground too. */
void daemon_prepare(void);
