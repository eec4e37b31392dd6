/* Which copy serves a read, and which ranges to fetch with it and ahead of it.
 *
 * The planner moves no bytes. A fetch is a range that its caller brings into the page cache, so
 * all that the planner believes is only ever a hint: if it is wrong, a read is slow, not wrong.
 * The daemon and the replay drive the same planner, one with real disks and one with a model.
 *
 * Any thread may call, but a stream belongs to one thread at a time. A read that was fetched
 * ahead takes no lock.
 */
#pragma once

#include "optimizer/planning/around.h"
#include "optimizer/planning/forecast.h"
#include "optimizer/planning/push.h"
#include "optimizer/planning/store_map.h"

enum {
	MAX_ROUTED_BYTES = 1024 * 1024,
	MAX_PIECES = MAX_ROUTED_BYTES / PAGE_BYTES + 2,
	MAX_PLANNED_FETCHES = 256,
	MAX_PLANNED_LOOKUPS = 64,
	/* A serial number modulo this is unique among live fetches. Withdrawn ones use up most, so
	 * this many last for about 1 GB of `cache`. */
	LIVE_FETCHES = 65536,
	RECENT_BLOCKS = 256,
};

struct planner_setup {
	struct device dataset, store;
	uint64_t cache_bytes; /* the most that may be fetched and not yet used */
	bool may_push;
};

/* Pushes by forecast blind the planner and the recorder, which pays only if misses are cheap. */
static inline bool setup_pushes_forecasts(const struct planner_setup *setup)
{
	return setup->may_push && device_is_quick(&setup->dataset) &&
	       device_is_quick(&setup->store);
}

/* The most that an opening may have: 0 unless it spares seeks, or trips that cost as much. */
double opening_bound_bytes(const struct planner_setup *setup);

/* A range of a segment, or of a file of the dataset. */
struct fetch {
	uint32_t serial; /* never 0 */
	uint32_t size_bytes;
	uint64_t offset_bytes;
	uint32_t container; /* the segment or the file; NONE for the file being read */
	bool in_store;
	bool continues; /* it starts where the fetch with the serial before it ends */
};

struct fetches {
	uint32_t count;
	struct fetch items[MAX_PLANNED_FETCHES];
};

struct plan {
	struct fetches urgent;	/* start them now, in order: the reader needs them */
	struct fetches guesses; /* queue them, and claim each when its device has room */
	struct fetches expired; /* never used, and best dropped from the cache */
	struct pushes pushes;
	uint32_t lookup_count; /* files that are likely to be opened soon */
	uint32_t lookups[MAX_PLANNED_LOOKUPS];
};

struct access {
	uint32_t file;	   /* in the workload; NONE if it is not there, or has changed */
	uint64_t file_key; /* tells files apart, whether in the workload or not */
	uint64_t file_bytes;
	uint64_t offset_bytes;
	uint32_t size_bytes; /* 1 to MAX_ROUTED_BYTES, all within the file */
	bool takes_pushes;   /* the caller can push to this file */
};

struct piece {
	uint64_t offset_bytes; /* in the file */
	uint32_t size_bytes;
	uint32_t copy;	 /* NONE: from the dataset */
	uint32_t serial; /* of the fetch that brings it, or 0 */
	bool foreseen;	 /* that fetch was planned before this read */
};

/* The pieces make up the access, in order. */
struct route {
	uint32_t piece_count;
	struct piece pieces[MAX_PIECES];
};

/* A block of the dataset that was fetched around a read. */
struct recent_block {
	uint64_t file_key, begin_bytes, end_bytes;
	uint32_t serial;
};

/* One reader's part of the planner's state. All zeros is a new stream. */
struct planner_stream {
	uint64_t planner_id; /* whose units the context holds */
	struct planner_setup setup;
	uint32_t id;
	uint32_t units_since_plan;
	bool awaits_opening;
	uint64_t last_wait;	/* its number among all streams' waits, or 0 */
	uint32_t crowded_waits; /* for so many more, it counts as sharing the disk */
	double credit_bytes;	/* what it may still spend on guesses; used ones earn more */
	struct context context;
	struct pushing pushing;
	struct around around_dataset, around_store;
	uint32_t block_count;
	struct recent_block blocks[RECENT_BLOCKS];
};

/* Makes it a new stream, for less than clearing it costs. */
static inline void planner_stream_restart(struct planner_stream *stream)
{
	stream->planner_id = 0;
	pushing_init(&stream->pushing);
}

struct prefetch_counts {
	uint64_t fetched_bytes, used_bytes, wasted_bytes;
};

struct planner;

/* The workload and the map must outlive the planner. A stream may go from one planner to another.
 */
struct planner *planner_new(const struct workload *workload, const struct store_map *map,
			    const struct planner_setup *setup);
void planner_free(struct planner *planner);
DEFINE_OWNED(planner)

void planner_configure(struct planner *planner, const struct planner_setup *setup);

/* Plans the opening before anyone reads, as guesses that no stream withdraws. */
void planner_guess_opening(struct planner *planner, struct plan *plan);

void planner_route(struct planner *planner, struct planner_stream *stream,
		   const struct access *access, struct route *route, struct plan *plan);

/* Whether anything may ever be pushed to a file of the workload. */
bool planner_pushes_to(const struct planner *planner, uint32_t file, uint64_t file_bytes);

/* Gives the next pushes of the opening, once that is on its way, for a file that takes them. The
 * caller keeps `progress` with the open file, from 0. `phase` chooses what is left out. */
void planner_push_opening(const struct planner *planner, uint32_t file, uint32_t phase,
			  _Atomic uint64_t *progress, struct pushes *pushes);

/* Routes a read that is no reader's, but carries out a push. */
void planner_route_push(struct planner *planner, const struct access *access, struct route *route);

/* Call it once the reader has its bytes. False, with the plan unset, if it is not yet time. */
bool planner_look_ahead(struct planner *planner, struct planner_stream *stream, struct plan *plan);

/* True if a queued guess is now the caller's to start; false if it was taken or withdrawn. */
bool planner_claim(struct planner *planner, uint32_t serial);
bool planner_is_queued(const struct planner *planner, uint32_t serial);

/* Tells that what was fetched is no longer in the cache. */
void planner_forget_fetches(struct planner *planner);

/* Tells that a read found its fetched bytes gone. If that goes on, all fetches are forgotten. */
void planner_note_loss(struct planner *planner);

/* Stop using a file's copies, or a segment's. */
void planner_retire_file(struct planner *planner, uint32_t file);
void planner_lose_segment(struct planner *planner, uint32_t segment);
bool planner_file_is_retired(const struct planner *planner, uint32_t file);
bool planner_segment_is_lost(const struct planner *planner, uint32_t segment);

/* Of the bytes fetched beyond the reads that asked for them. */
struct prefetch_counts planner_counts(const struct planner *planner);
