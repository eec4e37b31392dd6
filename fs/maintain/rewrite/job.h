/* Long work: it shows its progress, can be cancelled, and yields to readers. */
#pragma once

#include <stdatomic.h>

#include "fs/history/recorder.h"
#include "fs/serve/io/memory_budget.h"
#include "optimizer/problem.h"

/* Any thread may read it. */
struct progress {
	const char *_Atomic name; /* NULL while nothing runs */
	_Atomic uint64_t done, total;
};

struct job {
	const struct stop *stop;
	const struct recorder *recorder; /* knows when readers are about; may be NULL */
	struct progress *progress;
	int64_t step_began_ns;
	const _Atomic int64_t *paused_until_ns; /* no step is taken before then; may be NULL */
	struct memory_budget *memory;		/* NULL if there is no mount */
};

/* `name` is a literal, and `total` is 0 if it is not known. */
void job_begin_phase(struct job *job, const char *name, uint64_t total);

/* Call it after each small piece of I/O. While there are readers, it leaves them most of the
 * device's time, unless the job is overdrawn. Fails with -ECANCELED. */
int job_step(struct job *job, uint64_t done, struct failure *why);

int job_check(const struct job *job, struct failure *why);

/* Whether it holds more memory than programs now leave for it. It then has to let go, soon. */
static inline bool job_is_overdrawn(const struct job *job)
{
	return job->memory && memory_budget_is_overdrawn(job->memory);
}
