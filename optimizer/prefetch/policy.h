/* The interface of a prefetch policy. route.c calls the hooks of each one that is switched on, in
 * the order of prefetch_policies. Any hook may be NULL. "Locked" ones hold the prefetcher's lock.
 *
 * The defaults were fitted on runs of the benchmarks' workloads that the layout had not learnt
 * from. The waiting changes by a few per cent when one is halved or doubled, except where it says
 * otherwise. As a size, a "miss" is the bytes that the device could transfer while one miss
 * waits. */
#pragma once

#include "optimizer/prefetch/plan.h"
#include "optimizer/prefetch/setup.h"

struct prefetcher;
struct prefetch_stream;

/* One piece of a read. */
struct observed {
	const struct access *access;
	const struct piece *piece;
	uint32_t unit; /* may be NONE */
};

struct prefetch_policy {
	struct policy about;

	/* Locked. */
	void (*at_mount)(struct prefetcher *prefetcher, struct plan *plan);

	/* For a file that has been opened, and for each read once it has been routed. These two
	 * also see scans, and the files and ranges that the layout lacks. */
	void (*on_open)(struct prefetcher *prefetcher, const struct access *access,
			struct plan *plan);
	void (*on_access)(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			  const struct access *access, struct route *route, struct plan *plan);

	/* `is_new` is false for a stream that comes from another prefetcher in mid-run. */
	void (*begin_stream)(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			     const struct access *access, bool is_new);

	/* For each piece before it is routed; and afterwards, if the forecast had not expected
	 * it. */
	void (*on_read)(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			const struct observed *read);
	void (*on_surprise)(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			    const struct observed *read);

	/* Whether to treat this read as a miss, even if it has been fetched. */
	bool (*is_due)(const struct prefetch_stream *stream);

	/* Locked. The first is for a read that finds a fetch missing or still queued. The other two
	 * have a fresh forecast, and come before the windows of a miss and after them. The last is
	 * also called when a stream looks ahead. */
	void (*on_wait)(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			struct plan *plan);
	void (*on_miss)(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			struct plan *plan);
	void (*plan_ahead)(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			   struct plan *plan);
};

extern const struct prefetch_policy forecast_policy, window_policy, source_policy, issue_policy,
	around_policy, crowding_policy, preload_policy, speculation_policy, metadata_policy,
	populate_policy, sequential_policy, log_policy, fill_policy, neighbours_policy;

/* The default of preload.units. */
enum { PRELOAD_UNITS = 8 };

/* The most that a preload set may have: 0 unless it spares seeks, or trips that cost as much. */
double preload_bound_bytes(const struct prefetch_setup *setup);

/* Ends with NULL. */
extern const struct prefetch_policy *const prefetch_policies[];
