/* A process that stays outside a job's user namespace, where every group has a meaning, and reads
 * and sets the groups of files for the daemon. fs/options/job.h has its protocol. */
#pragma once

/* Returns the socket for the daemon. The process ends when every copy of that is closed. */
int group_helper_start(void);
