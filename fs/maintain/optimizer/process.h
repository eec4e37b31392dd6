/* Runs the optimizer in a process of its own, so that nothing it does can end the mount, and no
 * unmount has to wait for it. */
#pragma once

#include "fs/maintain/optimizer/spawner.h"
#include "fs/maintain/optimizer/task.h"
#include "fs/maintain/rewrite/job.h"

struct memory_use {
	uint64_t bound_bytes, peak_bytes;
};

/* Fails with -ENOMEM if it went past the bound or the system had no more, and with -ECANCELED. The
 * answer then has nothing to free. */
int optimizer_run(struct spawner *spawner, const struct task *task, struct job *job,
		  struct memory_use *memory, struct answer *answer, struct failure *why);
