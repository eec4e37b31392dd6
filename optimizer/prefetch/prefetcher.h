/* Which copy serves a read, and which ranges to fetch with it and ahead of it.
 *
 * The prefetcher moves no bytes. A fetch is a range that its caller brings into memory, so
 * all that the prefetcher believes is only ever a hint: if it is wrong, a read is slow, not wrong.
 * The daemon drives it with real devices, and the simulator with modelled ones.
 *
 * Any thread may call, but a stream belongs to one thread at a time. A read that was fetched
 * ahead takes no lock.
 */
#pragma once

#include "optimizer/model/store_map.h"
#include "optimizer/model/workload.h"
#include "optimizer/prefetch/populate.h"

/* One reader's part of the prefetcher's state. Free it with g_free(). */
struct prefetch_stream *prefetch_stream_new(void);
/* Makes it a new stream, for less than clearing it costs. */
void prefetch_stream_restart(struct prefetch_stream *stream);
/* True if most of what it reads just now has been populated, and so is not seen. */
bool prefetch_stream_hides_reads(const struct prefetch_stream *stream);

struct prefetch_counts {
	uint64_t fetched_bytes, used_bytes, wasted_bytes;
};

/* The predictor and the map have the same units, and must outlive the prefetcher. A stream may go
 * from one prefetcher to another. */
struct prefetcher *prefetcher_new(const struct workload *predictor, const struct store_map *map,
				  const struct prefetch_setup *setup);
void prefetcher_free(struct prefetcher *prefetcher);
DEFINE_OWNED(prefetcher)

/* The tuning must be the one that it was made with. */
void prefetcher_configure(struct prefetcher *prefetcher, const struct prefetch_setup *setup);
/* Changes that much of the setup, and leaves the streams as they are. The oldest fetches expire if
 * they no longer fit. */
void prefetcher_set_memory(struct prefetcher *prefetcher, struct memory_shares shares);

/* Plans what can be done before anyone reads. No stream withdraws it. */
void prefetcher_plan_mount(struct prefetcher *prefetcher, struct plan *plan);

/* Plans what can be done for the files that are likely to follow one that has just been opened. Of
 * the access, only `file_bytes` and `may_fill` count. */
void prefetcher_plan_open(struct prefetcher *prefetcher, const struct access *access,
			  struct plan *plan);

void prefetcher_route(struct prefetcher *prefetcher, struct prefetch_stream *stream,
		      const struct access *access, struct route *route, struct plan *plan);

/* Routes a read that is no reader's, but populates the mount's cache. False if the sweep that
 * brought the preload set has been forgotten since: what is left to populate of it should be
 * dropped, since each range would cost a seek. */
bool prefetcher_route_populating(struct prefetcher *prefetcher, const struct access *access,
				 struct route *route);

/* Call it once the reader has its bytes. False, with the plan unset, if it is not yet time. */
bool prefetcher_look_ahead(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			   struct plan *plan);

/* True if a queued speculative read is now the caller's to start; false if it was taken or
 * withdrawn. */
bool prefetcher_claim(struct prefetcher *prefetcher, uint32_t serial);
bool prefetcher_is_queued(const struct prefetcher *prefetcher, uint32_t serial);

/* Tells that what was fetched is no longer in the cache. */
void prefetcher_forget_fetches(struct prefetcher *prefetcher);

/* Tells that a read found the bytes of a fetch gone. Others are then forgotten too, and so planned
 * again. */
void prefetcher_note_loss(struct prefetcher *prefetcher, uint32_t serial);

/* Stop using a file's copies, or a segment's. */
void prefetcher_retire_file(struct prefetcher *prefetcher, uint32_t file);
void prefetcher_lose_segment(struct prefetcher *prefetcher, uint32_t segment);

/* One of a unit's copies that is not lost, or NONE. */
uint32_t prefetcher_any_copy(const struct prefetcher *prefetcher, uint32_t unit);

/* Whether the last forecast gave a unit more than a slight chance. Only for a caller with one
 * thread. */
bool prefetcher_expects(const struct prefetcher *prefetcher, uint32_t unit);

/* The units and copies that planning has ever looked at. Only for a caller with one thread. */
uint64_t prefetcher_work(const struct prefetcher *prefetcher);

/* Of the bytes fetched beyond the reads that asked for them. */
struct prefetch_counts prefetcher_counts(const struct prefetcher *prefetcher);
