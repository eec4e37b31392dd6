/* Runs the optimizer in a process of its own, so that nothing it does can end the mount, and no
 * unmount has to wait for it. */
#pragma once

#include "fs/maintain/rewrite/job.h"
#include "optimizer/select/decide.h"

enum task_kind {
	TASK_DECIDE,
	TASK_LEARN, /* a proposal without a store */
	TASK_PREVIEW,
};

struct task {
	enum task_kind kind;
	struct inputs inputs;		     /* without its stops */
	const struct old_layout *old_layout; /* may be NULL */
	struct optimize_request request;
	int64_t search_ns, whole_ns; /* for trying candidates, and with making the best */
	const uint64_t *file_bases;  /* for a preview: as for spans_figures() */
};

enum { PREVIEW_ROWS = 6 };

struct preview_row {
	double redundancy, gain;
	struct figures figures;
	uint64_t write_bytes;
};

struct answer {
	struct decision decision;
	struct preview_row rows[PREVIEW_ROWS];
};

/* spawner.c starts the optimizer's process from a thread with a descriptor table of its own, so
 * that the process never has a copy of a file that is open through the mount. descriptors.h says
 * why. */

/* Call it before the mount serves. */
struct spawner *spawner_new(void);
void spawner_free(struct spawner *spawner);

/* Returns the id of a new child that has `fd` as its standard input. One thread at a time. */
pid_t spawner_start_worker(struct spawner *spawner, int fd);

/* process.c */

struct memory_use {
	uint64_t bound_bytes, peak_bytes;
};

/* Fails with -ENOMEM if it went past the bound or the job's budget, or the system had no more, and
 * with -ECANCELED. The answer then has nothing to free. */
int optimizer_run(struct spawner *spawner, const struct task *task, struct job *job,
		  struct memory_use *memory, struct answer *answer, struct failure *why);

/* worker.c is the optimizer's process: huddlefs itself, started under another name, with a socket
 * to the daemon as its standard input. */

#define WORKER_NAME "huddle-optimize"

enum { WORKER_OUT_OF_MEMORY = 3 }; /* an exit status */

/* Answers one task, and waits to be ended. */
_Noreturn void worker_main(void);
