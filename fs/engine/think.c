/* The optimizer's computing, on a thread of low priority.
 *
 * Nothing else runs there, so a busy machine cannot starve the holder of a lock. Nor does an
 * unmount wait for it to get the processor: the thread is left to end with the process. */
#include <errno.h>
#include <sys/resource.h>

#include "fs/base/clock.h"
#include "fs/base/thread.h"
#include "fs/engine/study.h"

enum { THINKING_NICENESS = 10 };

static void *think_nicely(void *context)
{
	struct study *study = context;
	int niceness = MAX(getpriority(PRIO_PROCESS, 0), THINKING_NICENESS);

	setpriority(PRIO_PROCESS, (id_t)gettid(), niceness);
	study->think(study, study->thought);
	return NULL;
}

static bool joins_soon(pthread_t thread)
{
	struct timespec deadline = timespec_from_ns(realtime_ns() + STOP_POLL_NS);

	return !pthread_timedjoin_np(thread, NULL, &deadline);
}

int study_think(struct study *study, void (*think)(const struct study *study, void *thought),
		void *thought, size_t size, struct failure *why)
{
	int error = job_check(study->job, why);

	if (error)
		return error;
	study->think = think;
	study->thought = g_memdup2(thought, size);
	pthread_t thread = thread_start("huddle-think", think_nicely, study);

	while (!joins_soon(thread)) {
		if (stop_requested(study->job->stop))
			study->is_called_off = true;
		if (study->engine->cancelled) {
			study->engine->abandoned_study = study;
			pthread_detach(thread);
			return job_check(study->job, why);
		}
	}
	memcpy(thought, study->thought, size);
	g_free(g_steal_pointer(&study->thought));
	return study->is_called_off ? fail(why, -ECANCELED, "cancelled") : 0;
}
