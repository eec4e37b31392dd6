/* Queues windows for the likely units further ahead, the soonest first. */
#include "optimizer/prefetch/issue.h"

enum { MAX_REFUSALS = 16 };

struct speculation_parameters {
	/* The least that a unit must have. */
	double chance;
	/* What a window has to save. A small one is better left until it has grown. */
	double accesses;
};

static const struct speculation_parameters defaults = {
	.chance = 0.2,
	.accesses = 1.6,
};

static const struct parameter parameters[] = {
	PARAMETER(speculation_parameters, chance, 0, 1),
	PARAMETER(speculation_parameters, accesses, 0, 100),
	{ 0 },
};

/* Windows that were not worth fetching. Their other units would only lead to them again. */
struct refusals {
	uint32_t count;
	struct window windows[MAX_REFUSALS];
};

static bool was_refused(const struct prefetcher *prefetcher, const struct refusals *refusals,
			uint32_t unit)
{
	for (uint32_t i = refusals->count; i--;)
		if (window_holds(prefetcher, &refusals->windows[i], unit))
			return true;
	return false;
}

static void speculate(struct prefetcher *prefetcher, struct prefetch_stream *stream,
		      struct plan *plan)
{
	const struct speculation_parameters *least =
		tuning_parameters(stream->setup.tuning, &speculation_policy.about);
	const struct forecast *forecast = &prefetcher->forecast;
	double room_bytes = (double)setup_plan_bytes(&prefetcher->setup);
	struct refusals refusals = { 0 };
	struct context ahead;

	ahead.count = 0;

	for (uint32_t i = 0;
	     i < forecast->expected_count && stream->credit_bytes > 0 && room_bytes > 0 &&
	     refusals.count < MAX_REFUSALS && plan->speculative.count < MAX_PLANNED_FETCHES;
	     i++) {
		uint32_t unit = forecast->expected[i];

		if (forecast->chance[unit] < (float)least->chance)
			continue;
		context_add(&ahead, unit);
		if (!is_wanted(prefetcher, unit) || was_refused(prefetcher, &refusals, unit))
			continue;
		struct window window = best_window(prefetcher, &ahead, unit,
						   issue_reach_bytes(prefetcher, stream));
		const struct device *device = setup_device(&prefetcher->setup, window.in_store);

		if (window.value + forecast->chance[unit] * device_latency_bytes(device) <
		    device_access_bytes(device) * least->accesses) {
			refusals.windows[refusals.count++] = window;
			continue;
		}
		double bytes = (double)issue_window(prefetcher, stream->id, &window, plan);

		stream->credit_bytes -= bytes;
		room_bytes -= bytes;
	}
}

const struct prefetch_policy speculation_policy = {
	.about = { "speculation", "fetch likely windows before they are asked for", true, &defaults,
		   parameters },
	.plan_ahead = speculate,
};
