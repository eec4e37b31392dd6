#include "fs/maintain/rewrite/job.h"

#include <errno.h>

#include "fs/base/clock.h"

/* A step also costs the reader a seek back, so the job takes less than readers could spare. */
enum { REST_FOR_EACH_STEP = 7 };
#define READERS_ABOUT_NS (100 * NS_PER_MS)
#define SHORTEST_STEP_NS NS_PER_MS
#define LONGEST_REST_NS (500 * NS_PER_MS)
#define NAP_NS (20 * NS_PER_MS)

void job_begin_phase(struct job *job, const char *name, uint64_t total)
{
	job->progress->done = 0;
	job->progress->total = total;
	job->progress->name = name;
	job->step_began_ns = monotonic_ns();
}

int job_check(const struct job *job, struct failure *why)
{
	return stop_requested(job->stop) ? fail(why, -ECANCELED, "cancelled") : 0;
}

static bool may_rest(const struct job *job)
{
	return !stop_requested(job->stop) && !job_is_overdrawn(job);
}

int job_step(struct job *job, uint64_t done, struct failure *why)
{
	int64_t now_ns = monotonic_ns(), step_ns = now_ns - job->step_began_ns;
	int64_t until_ns = now_ns + MIN(step_ns * REST_FOR_EACH_STEP, LONGEST_REST_NS);

	job->progress->done += done;
	if (step_ns < SHORTEST_STEP_NS)
		return 0;
	while (now_ns < until_ns && job->recorder &&
	       now_ns - recorder_status(job->recorder).last_read_ns < READERS_ABOUT_NS + step_ns &&
	       may_rest(job)) {
		sleep_ns(MIN(until_ns - now_ns, NAP_NS));
		now_ns = monotonic_ns();
	}
	for (; job->paused_until_ns && now_ns < *job->paused_until_ns && may_rest(job);
	     now_ns = monotonic_ns())
		sleep_ns(NAP_NS);
	job->step_began_ns = now_ns;
	return job_check(job, why);
}
