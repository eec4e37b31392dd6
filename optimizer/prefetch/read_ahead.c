/* Two policies that need no history, since the bytes that come next are the ones that lie next: in
 * a file that is read in order, and in the log, which is in the order of an earlier reading. */
#include "optimizer/prefetch/state.h"

enum {
	/* A run that is this long is fetched ahead of, by its own length and at most the second. */
	LEAST_RUN_BYTES = 256 * 1024,
	MAX_AHEAD_BYTES = 8 << 20,

	LOG_STEP_BYTES = 512 * 1024,
	LOG_STEPS_AHEAD = 3,
};

static uint32_t add_fetch(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			  struct fetch fetch, struct fetches *fetches, struct plan *plan)
{
	guard(&prefetcher->lock);
	/* A miss in the layout says nothing against it, so it is not the stream's to withdraw. */
	inflight_add(&prefetcher->inflight, &fetch, NO_STREAM, &plan->expired);
	fetches->items[fetches->count++] = fetch;
	stream->account.credit_bytes -= fetch.size_bytes;
	return fetch.serial;
}

/* A share's own read-ahead is too short to fill the link, if it has any. */
static void follow_run(struct prefetcher *prefetcher, struct prefetch_stream *stream,
		       const struct access *access, struct route *route, struct plan *plan)
{
	uint64_t ahead_bytes = MIN(MIN(access->run_bytes, MAX_AHEAD_BYTES),
				   MAX(stream->setup.cache_bytes / 8, 4 * LEAST_RUN_BYTES));

	if (ahead_bytes < LEAST_RUN_BYTES)
		return;
	uint64_t end_bytes = access->offset_bytes + access->size_bytes;
	uint64_t known_bytes = *access->ahead_to_bytes, to_bytes = end_bytes + ahead_bytes;

	route->is_read_ahead = known_bytes >= end_bytes && known_bytes <= to_bytes;
	uint64_t from_bytes = route->is_read_ahead ? known_bytes : end_bytes;

	account_earn(&stream->account, access->size_bytes, route->is_read_ahead);
	to_bytes = MIN(to_bytes - to_bytes % LEAST_RUN_BYTES, access->file_bytes);
	if (from_bytes >= to_bytes || (access->is_kept && !route->is_read_ahead) ||
	    stream->account.credit_bytes <= 0 || plan->urgent.count == MAX_PLANNED_FETCHES ||
	    !atomic_compare_exchange_strong(access->ahead_to_bytes, &known_bytes, to_bytes))
		return;
	struct fetch fetch = { 0, (uint32_t)(to_bytes - from_bytes), from_bytes,
			       .container = NONE };
	uint32_t serial = add_fetch(prefetcher, stream, fetch, &plan->urgent, plan);

	/* No read is ever routed to it, and the run's length bounds what can go unused. */
	inflight_claim(&prefetcher->inflight, serial);
	inflight_use(&prefetcher->inflight, serial, fetch.size_bytes, false);
}

const struct prefetch_policy sequential_policy = {
	.about = { "sequential", "fetch ahead of a program that reads a share's file in order",
		   .is_optional = true },
	.on_access = follow_run,
};

static void follow_log(struct prefetcher *prefetcher, struct prefetch_stream *stream,
		       const struct access *access, struct route *route G_GNUC_UNUSED,
		       struct plan *plan)
{
	const struct log_place *place = &access->in_log;
	uint32_t first = place->position / LOG_STEP_BYTES, last_serial = 0;

	for (uint32_t step = first;
	     step < first + LOG_STEPS_AHEAD && step * LOG_STEP_BYTES < place->segment_bytes;
	     step++) {
		uint64_t hash = ((uint64_t)place->ticket << 8 | step) * 0x9e3779b97f4a7c15;
		_Atomic uint64_t *slot = &prefetcher->log_steps[(hash >> 48) % KNOWN_LOG_STEPS];
		uint64_t known = *slot;
		bool is_fetched =
			known >> 32 == hash >> 32 &&
			inflight_state(&prefetcher->inflight, (uint32_t)known) != FETCH_DEAD;

		if (step == first)
			account_earn(&stream->account, access->size_bytes, is_fetched);
		if (step == first && is_fetched)
			inflight_use(&prefetcher->inflight, (uint32_t)known, access->size_bytes,
				     true);
		if (is_fetched || stream->account.credit_bytes <= 0 ||
		    plan->speculative.count == MAX_PLANNED_FETCHES) {
			last_serial = 0;
			continue;
		}
		uint32_t begin_bytes = step * LOG_STEP_BYTES;
		struct fetch fetch = {
			.size_bytes = MIN(LOG_STEP_BYTES, place->segment_bytes - begin_bytes),
			.offset_bytes = begin_bytes,
			.container = place->ticket,
			.in_store = true,
			.in_log = true,
			.continues = last_serial,
		};

		last_serial = add_fetch(prefetcher, stream, fetch, &plan->speculative, plan);
		*slot = hash >> 32 << 32 | last_serial;
	}
}

const struct prefetch_policy log_policy = {
	.about = { "log", "fetch the kept bytes that follow those that are read",
		   .is_optional = true },
	.on_access = follow_log,
};
