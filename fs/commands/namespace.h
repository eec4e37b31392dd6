/* A mount namespace of a job's own. */
#pragma once

#include "fs/base/failure.h"

/* Enters one, from which no mount spreads to others. Without the right to, it first enters a user
 * namespace in which the user keeps their ids. Call it before any thread starts. */
int namespace_enter(struct failure *why);
/* Lets the next program that this process executes mount there. Only for a forked child. */
void namespace_pass_on_right(void);

/* Starts a process that stays outside a job's user namespace, where every group has a meaning, and
 * reads and sets the groups of files for the daemon. fs/options/job.h has its protocol. Returns the
 * socket for the daemon. The process ends when every copy of that is closed. */
int group_helper_start(void);
