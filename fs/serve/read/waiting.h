/* Who has waited: each request counts for the mount, and for every job that its thread belongs to.
 * A job is a process and its descendants. Any thread may call. */
#pragma once

#include <stdatomic.h>
#include <sys/types.h>

#include "fs/serve/read/tally.h"
#include "optimizer/mutex.h"

enum { KNOWN_PARENTS = 16384 };

struct counted_job;

/* All zeros is a new one. */
struct waiting {
	_Atomic uint32_t job_count;
	_Atomic uint64_t parents[KNOWN_PARENTS]; /* a cache of /proc: see parent_of() */

	struct mutex lock; /* over the rest, and the jobs */
	struct tally of_mount;
	GHashTable *jobs; /* by process: the last that it has begun */
};

/* Every job must have ended. */
void waiting_clear(struct waiting *waiting);

/* In these three, `thread` is 0 if it is unknown, and then belongs to no job. */
void waiting_charge(struct waiting *waiting, pid_t thread, const struct charge *charge);
/* A copy of the tally of the thread's innermost job, or of the mount's if it has none. */
struct tally *waiting_tally(struct waiting *waiting, pid_t thread);
/* Begins a job of the thread's process. `so_far` is the mount's. */
struct counted_job *waiting_begin_job(struct waiting *waiting, pid_t thread,
				      struct shared_traffic so_far);
void counted_job_end(struct counted_job *job);
