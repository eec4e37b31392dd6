/* Fetches the map's preload set: the parts of the store that nearly every stream reads from, a
 * little at a time. It begins at the mount, so that the disk works while a program starts up. What
 * the cache lacks of it when a stream gets going comes in one sweep, before any miss. */

#include "optimizer/prefetch/issue.h"

enum { UNITS, MISSES, QUICK_BYTES, CACHE_SHARE };

static const struct parameter parameters[] = {
	/* It is due when a stream has read so many, so that a glance at a file does not pay for
	 * it. */
	[UNITS] = { "units", PRELOAD_UNITS, 1, 1e6 },
	/* Its bound: on a disk that seeks, on a quick one, and as a share of `cache`. */
	[MISSES] = { "misses", 88, 0, 1e4 },
	[QUICK_BYTES] = { "quick_bytes", 64e6, 0, 1e10 },
	[CACHE_SHARE] = { "cache_share", 1.0 / 3, 0, 1 },
	{ 0 },
};

static const struct parameter *tuned(const struct prefetch_setup *setup)
{
	return tuning_parameters(setup->tuning, &preload_policy.about);
}

double preload_bound_bytes(const struct prefetch_setup *setup)
{
	const struct parameter *most = tuned(setup);
	double cache_bytes = (double)setup->cache_bytes * most[CACHE_SHARE].value;

	if (!tuning_allows(setup->tuning, &preload_policy.about))
		return 0;
	if (setup_populates_forecasts(setup))
		return fmin(most[QUICK_BYTES].value, cache_bytes);
	if (device_is_serial(&setup->store))
		return fmin(device_latency_bytes(&setup->store) * most[MISSES].value, cache_bytes);
	return 0;
}

/* Queues what is still wanted of it, for no stream. */
static void queue_preload(struct prefetcher *prefetcher, struct plan *plan)
{
	const struct store_map *map = prefetcher->map;
	double most_bytes = preload_bound_bytes(&prefetcher->setup);
	/* It has to fit one plan, and leave room for the miss itself. */
	uint64_t piece_bytes =
		MAX(issue_fetch_bytes(prefetcher, &prefetcher->setup.store),
		    (uint64_t)fmin(most_bytes, UINT32_MAX) / (MAX_PLANNED_FETCHES * 2 / 3));
	uint64_t bytes = 0;

	/* A part of a set that is far too large would be pushed out before most of it is read. */
	if (setup_holds_fetches(&prefetcher->setup) &&
	    store_map_preload_bytes(map) > prefetcher->setup.cache_bytes / 2)
		return;
	for (uint32_t i = 0; i < map->preload_count; i++) {
		for (uint32_t c = map->preload[i].first; c < map->preload[i].end; c++) {
			struct spot spot = spot_at(prefetcher, true, c);

			if ((double)bytes >= most_bytes ||
			    plan->speculative.count >= MAX_PLANNED_FETCHES * 3 / 4)
				return;
			if (!is_wanted_in_store(prefetcher, &spot))
				continue;
			struct window window = sweep_from(prefetcher, c, map->preload[i].end,
							  most_bytes - (double)bytes);

			bytes += issue_fetches(prefetcher, NO_STREAM, piece_bytes, &window, plan);
			c = window.last;
		}
	}
}

/* It is all urgent: as speculative reads, it would be cut up by the stream's misses at a seek each.
 * What was queued may have left the cache since, and costs nothing to ask for again if it has
 * not. */
static void sweep_preload(struct prefetcher *prefetcher, struct plan *plan)
{
	struct fetches *issued = &plan->speculative;

	inflight_cancel(&prefetcher->inflight, NO_STREAM);
	queue_preload(prefetcher, plan);
	if (issued->count)
		make_urgent(&prefetcher->inflight, issued->items[0].serial,
			    issued->items[issued->count - 1].serial, plan);
	issued->count = 0;
}

static void begin_stream(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			 const struct access *access G_GNUC_UNUSED, bool is_new)
{
	stream->awaits_preload = is_new && prefetcher->map->preload_count;
}

static bool is_due(const struct prefetch_stream *stream)
{
	return stream->awaits_preload &&
	       stream->context.count >= tuned(&stream->setup)[UNITS].value;
}

static void start_if_due(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			 struct plan *plan)
{
	if (!is_due(stream))
		return;
	stream->awaits_preload = false;
	if (prefetcher->preload_round)
		return;
	if (device_is_serial(&prefetcher->setup.store))
		sweep_preload(prefetcher, plan);
	else
		queue_preload(prefetcher, plan);
	prefetcher->preload_round = (uint32_t)prefetcher_new_id();
}

const struct prefetch_policy preload_policy = {
	.about = { "preload", "fetch in one sweep what nearly every run reads", true, parameters },
	.at_mount = queue_preload,
	.begin_stream = begin_stream,
	.is_due = is_due,
	.on_miss = start_if_due,
};
