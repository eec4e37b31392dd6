/* What /proc tells of the thread that has made a request. */
#pragma once

#include <sys/types.h>

struct lineage {
	pid_t process; /* the thread itself, if /proc does not show it */
	pid_t parent;  /* of the process, or 0 */
};

struct lineage lineage_of(pid_t thread);
