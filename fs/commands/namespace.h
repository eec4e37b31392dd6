/* A mount namespace of a job's own, or of its daemon's. Call these before any thread starts. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#include "fs/base/failure.h"

/* Enters one, from which no mount spreads to others. Without the right to, it first enters a user
 * namespace in which the user keeps their ids. The failure says how else to mount the dataset. */
int namespace_enter(const char *dataset, struct failure *why);

/* The same for a forked child that is about to execute the daemon of fs/options/job.h. Before a
 * user namespace it starts the process behind JOB_GROUPS_FD, which ends with the daemon. It closes
 * all other descriptors but the standard ones. */
int namespace_enter_for_daemon(const char *dataset, struct failure *why);

/* Enters those of a process. */
int namespace_join(pid_t process);
