/* A reader that waits for a disk that seeks is held back by the disk's total time. It loses less by
 * waiting for the end of its window under the head than by a seek back to it. */
#include "optimizer/prefetch/issue.h"

struct finishing_parameters {
	/* The most that it waits for. */
	double fetches;
};

static const struct finishing_parameters defaults = {
	.fetches = 4,
};

static const struct parameter parameters[] = {
	PARAMETER(finishing_parameters, fetches, 0, 128),
	{ 0 },
};

static void finish_window(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			  struct plan *plan)
{
	const struct finishing_parameters *tuned =
		tuning_parameters(stream->setup.tuning, &finishing_policy.about);
	struct inflight_table *inflight = &prefetcher->inflight;
	uint32_t started = inflight_last_claimed(inflight, stream->id), last = started;

	if (!started || !device_is_serial(setup_device(
				&stream->setup, inflight_fetch(inflight, started)->in_store)))
		return;
	while (inflight_continues(inflight, last, last + 1))
		last++;
	if (last - started <= tuned->fetches)
		make_urgent(inflight, started + 1, last, plan);
}

const struct prefetch_policy finishing_policy = {
	.about = { "finishing", "end the window under the head before a miss", true, &defaults,
		   parameters },
	.on_wait = finish_window,
};
