/* Queues windows for the units further ahead: for the likely ones, the soonest first, and behind
 * them for the merely possible. So a doubtful window gets only time that the device has to spare;
 * among several waiting streams there is none, and a hasty one leaves little. */
#include "optimizer/prefetch/issue.h"

enum { MAX_REFUSALS = 16 };

/* Where memory is short, misses are many, and each cuts up a window under way. So a window has to
 * save so many times as much. */
enum { SHORT_MEMORY_ACCESSES = 4 };

enum { CHANCE, LIKELY_CHANCE, ACCESSES };

static const struct parameter parameters[] = {
	/* The least that a unit must have, and what makes it likely. */
	[CHANCE] = { "chance", 0.08, 0, 1 },
	[LIKELY_CHANCE] = { "likely_chance", 0.5, 0, 1 },
	/* What a window has to save. A small one is better left until it has grown. */
	[ACCESSES] = { "accesses", 0.5, 0, 100 },
	{ 0 },
};

static const struct parameter *tuned(const struct prefetch_stream *stream)
{
	return tuning_parameters(stream->setup.tuning, &speculation_policy.about);
}

/* What one plan has left to spend, and the windows that were not worth fetching. Their other units
 * would only lead to them again. */
struct speculation {
	double room_bytes;
	uint32_t refused_count;
	struct window refused[MAX_REFUSALS];
};

static bool was_refused(const struct prefetcher *prefetcher, const struct speculation *speculation,
			uint32_t unit)
{
	for (uint32_t i = speculation->refused_count; i--;)
		if (window_holds(prefetcher, &speculation->refused[i], unit))
			return true;
	return false;
}

static bool may_go_on(const struct speculation *speculation, const struct prefetch_stream *stream,
		      const struct plan *plan)
{
	return stream->account.credit_bytes > 0 && speculation->room_bytes > 0 &&
	       speculation->refused_count < MAX_REFUSALS &&
	       plan->speculative.count < MAX_PLANNED_FETCHES;
}

static void queue_windows(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			  struct speculation *speculation, double least_chance, struct plan *plan)
{
	const struct forecast *forecast = &prefetcher->forecast;
	double price = inflight_byte_price(&prefetcher->inflight);
	double least_accesses = tuned(stream)[ACCESSES].value * price *
				(prefetcher->inflight.is_short ? SHORT_MEMORY_ACCESSES : 1);
	struct context ahead;

	/* Where fetches push one another out, only what is nearly certain pays. The power is fitted
	 * like the parameters. */
	least_chance = 1 - (1 - least_chance) / pow(price, 5);
	ahead.count = 0;
	for (uint32_t i = 0; i < forecast->expected_count && may_go_on(speculation, stream, plan);
	     i++) {
		uint32_t unit = forecast->expected[i];

		if (forecast->chance[unit] < (float)least_chance)
			continue;
		context_add(&ahead, unit);
		if (!is_wanted(prefetcher, unit) || was_refused(prefetcher, speculation, unit))
			continue;
		struct window window = best_window(prefetcher, &ahead, unit,
						   issue_reach_bytes(prefetcher, stream));
		const struct device *device = setup_device(&prefetcher->setup, window.in_store);

		if (window.value + forecast->chance[unit] * device_latency_bytes(device) <
		    device_access_bytes(device) * least_accesses) {
			speculation->refused[speculation->refused_count++] = window;
			continue;
		}
		double bytes = (double)issue_window(prefetcher, stream->id, &window, plan);

		stream->account.credit_bytes -= bytes;
		speculation->room_bytes -= bytes;
	}
}

static void speculate(struct prefetcher *prefetcher, struct prefetch_stream *stream,
		      struct plan *plan)
{
	const struct parameter *least = tuned(stream);
	struct speculation speculation = { .room_bytes =
						   (double)setup_plan_bytes(&prefetcher->setup) };
	double likely_chance = fmax(least[LIKELY_CHANCE].value, least[CHANCE].value);
	double haste = context_haste(&stream->context);

	queue_windows(prefetcher, stream, &speculation, likely_chance, plan);
	if (!stream->is_crowded)
		queue_windows(prefetcher, stream, &speculation,
			      (1 - haste) * least[CHANCE].value + haste * likely_chance, plan);
}

const struct prefetch_policy speculation_policy = {
	.about = { "speculation", "fetch likely windows before they are asked for", true,
		   parameters },
	.plan_ahead = speculate,
};
