/* What planner.c shares with the files that route reads and choose ranges. */
#pragma once

#include <math.h>
#include <pthread.h>

#include "optimizer/planning/ledger.h"
#include "optimizer/planning/tuning.h"

/* How a unit was last fetched. */
struct booking {
	uint32_t serial;
	uint32_t copy : 30;    /* IN_DATASET, or an index into the map */
	uint32_t expected : 1; /* by the forecast, rather than taken along */
	uint32_t spent : 1;    /* it has been served from that fetch */
};

enum { IN_DATASET = (1 << 30) - 1, NO_STREAM = 0 };

struct planner {
	_Atomic uint64_t id; /* new with each setup */
	const struct workload *workload;
	const struct store_map *map;

	uint8_t *popularity;		  /* by unit: its weight, in 255ths of the greatest */
	_Atomic struct booking *bookings; /* by unit */
	/* A unit that was served in this epoch is in the kernel's cache, and not worth fetching. */
	_Atomic uint8_t *served_in, epoch;
	_Atomic uint8_t
		*offered_in; /* by unit: the epoch in which it was pushed or made a tripwire */
	_Atomic bool *file_retired, *takes_pushes, *segment_lost;
	bool *has_opening; /* by file: it has units there */
	_Atomic bool pushes_opening, pushes_forecasts;
	_Atomic uint32_t sweep; /* an id, from when a stream has begun the opening */
	_Atomic int doubt;	/* that the cache has the fetches; each unit served lowers it */
	_Atomic uint32_t stream_count;

	pthread_mutex_t lock; /* over the rest */
	struct planner_setup setup;
	struct forecast forecast;
	uint8_t *looked_up_in; /* by file: an epoch */
	struct ledger ledger;
	uint64_t wait_count; /* of reads that found a fetch missing or queued */
};

/* When the kernel drops what it was served, it will have dropped what that came from. */
static inline bool is_booked(const struct planner *planner, uint32_t unit)
{
	struct booking booking = planner->bookings[unit];

	return ledger_state(&planner->ledger, booking.serial) != FETCH_DEAD &&
	       (!booking.spent || planner->served_in[unit] == planner->epoch);
}

static inline void begin_epoch(struct planner *planner)
{
	planner->epoch = (uint8_t)(planner->epoch % UINT8_MAX + 1);
}

static inline void stream_earn(struct planner_stream *stream, double bytes)
{
	stream->credit_bytes = fmin(stream->credit_bytes + bytes, MAX_CREDIT_BYTES);
}

/* Never 0, and no other planner's either. */
uint64_t planner_new_id(void);

/* Call it for each piece that a reader asks for. `unit` may be NONE. */
void pushing_observe(const struct planner *planner, struct planner_stream *stream, uint32_t unit,
		     uint32_t size_bytes);

/* These need the lock, and all but the last a fresh forecast. Windows go to the plan's guesses. */

/* Books the best window around one of a unit's copies. */
void window_for_miss(struct planner *planner, struct planner_stream *stream, uint32_t unit,
		     struct plan *plan);

/* Books what is still wanted of the map's opening, for no stream. It needs no forecast. */
void windows_for_opening(struct planner *planner, struct plan *plan);

/* Books the windows that are worth fetching before they are asked for. */
void windows_ahead(struct planner *planner, struct planner_stream *stream, struct plan *plan);

/* Books the best window around a unit that is about to be pushed. */
void window_for_push(struct planner *planner, struct planner_stream *stream, uint32_t unit,
		     struct plan *plan);

void pushes_ahead(struct planner *planner, struct planner_stream *stream, struct plan *plan);

/* Books a range of the file being read. Returns the serial of the fetch that has its last byte. */
uint32_t window_in_file(struct planner *planner, struct planner_stream *stream,
			const struct access *access, uint64_t begin_bytes, uint64_t end_bytes,
			struct plan *plan);
