#include "optimizer/prefetch/issue.h"

enum { REACH_BYTES, FETCH_MISSES, LEAST_FETCH_BYTES, LEAD_UP_FETCHES };

static const struct parameter parameters[] = {
	/* How far a window may grow to each side. */
	[REACH_BYTES] = { "reach_bytes", 6e6, 0, 1e9 },
	/* A fetch cannot be interrupted, so its size bounds what it can cost a waiting reader. */
	[FETCH_MISSES] = { "fetch_misses", 0.25, 0, 64 },
	[LEAST_FETCH_BYTES] = { "least_fetch_bytes", 256 * 1024, USUAL_UNIT_BYTES, 64e6 },
	/* How many earlier fetches of its window a reader waits for, to save a seek back. */
	[LEAD_UP_FETCHES] = { "lead_up_fetches", 36, 0, 128 },
	{ 0 },
};

const struct prefetch_policy issue_policy = {
	.about = { "issue", "the size of fetches", false, parameters },
};

static const struct parameter *tuned(const struct prefetch_setup *setup)
{
	return tuning_parameters(setup->tuning, &issue_policy.about);
}

static void track_spot(struct prefetcher *prefetcher, bool in_store, uint32_t index,
		       uint32_t serial)
{
	uint32_t unit = spot_at(prefetcher, in_store, index).unit;

	if (is_in_flight(prefetcher, unit))
		return;
	prefetcher->tracked[unit] = (struct inflight_unit){
		.serial = serial,
		.copy = (in_store ? index : IN_DATASET) & IN_DATASET,
		.expected = prefetcher->forecast.chance[unit] > EXPECTED_CHANCE,
	};
}

uint64_t issue_fetch_bytes(const struct prefetcher *prefetcher, const struct device *device)
{
	const struct parameter *sizes = tuned(&prefetcher->setup);
	double bytes = fmax(device_latency_bytes(device) * sizes[FETCH_MISSES].value,
			    sizes[LEAST_FETCH_BYTES].value);

	return (uint64_t)fmin(bytes,
			      fmax((double)prefetcher->setup.cache_bytes / 8, USUAL_UNIT_BYTES));
}

uint64_t issue_fetches(struct prefetcher *prefetcher, uint32_t stream_id, uint64_t most_bytes,
		       const struct window *window, struct plan *plan)
{
	struct spot start = spot_at(prefetcher, window->in_store, window->first);
	uint64_t begin_bytes = start.begin_bytes;

	for (uint32_t first = window->first, last;
	     first <= window->last && plan->speculative.count < MAX_PLANNED_FETCHES;
	     first = last + 1) {
		for (last = first; last < window->last; last++)
			if (spot_at(prefetcher, window->in_store, last + 1).end_bytes -
				    begin_bytes >
			    most_bytes)
				break;
		struct fetch *fetch = &plan->speculative.items[plan->speculative.count++];

		*fetch = (struct fetch){
			.size_bytes =
				(uint32_t)(spot_at(prefetcher, window->in_store, last).end_bytes -
					   begin_bytes),
			.offset_bytes = begin_bytes,
			.container = start.container,
			.in_store = window->in_store,
			.continues = first != window->first,
		};
		inflight_add(&prefetcher->inflight, fetch, stream_id, &plan->expired);
		for (uint32_t index = first; index <= last; index++)
			track_spot(prefetcher, window->in_store, index, fetch->serial);
		begin_bytes += fetch->size_bytes;
	}
	return begin_bytes - start.begin_bytes;
}

uint64_t issue_window(struct prefetcher *prefetcher, uint32_t stream_id,
		      const struct window *window, struct plan *plan)
{
	return issue_fetches(
		prefetcher, stream_id,
		issue_fetch_bytes(prefetcher, setup_device(&prefetcher->setup, window->in_store)),
		window, plan);
}

double issue_reach_bytes(const struct prefetcher *prefetcher, const struct prefetch_stream *stream)
{
	return fmin(fmin(tuned(&prefetcher->setup)[REACH_BYTES].value,
			 (double)prefetcher->setup.cache_bytes / 8),
		    stream->account.credit_bytes);
}

void issue_for_miss(struct prefetcher *prefetcher, struct prefetch_stream *stream,
		    const struct access *access, uint32_t unit, struct plan *plan)
{
	double reach_bytes = issue_reach_bytes(prefetcher, stream);
	struct window window = best_window(prefetcher, &stream->context, unit, reach_bytes);

	stream->account.credit_bytes -=
		(double)(spot_at(prefetcher, window.in_store, window.last).end_bytes -
			 spot_at(prefetcher, window.in_store, window.first).begin_bytes);
	if (!window.in_store)
		window = window_at(prefetcher, false, unit,
				   around_miss(prefetcher, stream, access,
					       prefetcher->units->at[unit].offset_bytes,
					       inflight_byte_price(&prefetcher->inflight)),
				   reach_bytes);
	issue_window(prefetcher, stream->id, &window, plan);
}

uint32_t issue_in_file(struct prefetcher *prefetcher, struct prefetch_stream *stream,
		       const struct access *access, uint64_t begin_bytes, uint64_t end_bytes,
		       struct plan *plan)
{
	const struct unit_table *units = prefetcher->units;
	struct fetch *fetch = &plan->urgent.items[plan->urgent.count++];

	*fetch = (struct fetch){
		.size_bytes = (uint32_t)(end_bytes - begin_bytes),
		.offset_bytes = begin_bytes,
		.container = NONE,
	};
	inflight_add(&prefetcher->inflight, fetch, stream->id, &plan->expired);
	inflight_claim(&prefetcher->inflight, fetch->serial);
	if (access->file == NONE)
		return fetch->serial;
	for (uint32_t unit = units_seek(units, access->file, begin_bytes);
	     unit < units->first_of_file[access->file + 1] &&
	     unit_end(&units->at[unit]) <= end_bytes;
	     unit++)
		if (units->at[unit].offset_bytes >= begin_bytes)
			track_spot(prefetcher, false, unit, fetch->serial);
	return fetch->serial;
}

void make_urgent(struct inflight_table *inflight, uint32_t first, uint32_t last, struct plan *plan)
{
	for (; first != last + 1 && plan->urgent.count < MAX_PLANNED_FETCHES - 1; first++)
		if (inflight_claim(inflight, first))
			plan->urgent.items[plan->urgent.count++] = *inflight_fetch(inflight, first);
	if (inflight->is_short)
		inflight_trim(inflight);
}

void start_now(struct prefetcher *prefetcher, const struct prefetch_stream *stream, uint32_t serial,
	       struct plan *plan)
{
	struct inflight_table *inflight = &prefetcher->inflight;
	uint32_t first = serial, last = serial;

	if (inflight_state(inflight, serial) != FETCH_QUEUED)
		return;
	const struct device *device =
		setup_device(&stream->setup, inflight_fetch(inflight, serial)->in_store);
	uint32_t trailing = device_is_serial(device) ? stream->trailing_fetches : 0;

	while (serial - first < tuned(&stream->setup)[LEAD_UP_FETCHES].value &&
	       inflight_continues(inflight, first, first - 1))
		first--;
	while (last - serial < trailing && inflight_continues(inflight, last, last + 1))
		last++;
	make_urgent(inflight, first, last, plan);
	if (plan->speculative.count)
		return;
	while (plan->speculative.count < MAX_PLANNED_FETCHES / 2 &&
	       inflight_continues(inflight, last, last + 1))
		plan->speculative.items[plan->speculative.count++] =
			*inflight_fetch(inflight, ++last);
}
