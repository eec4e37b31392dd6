/* The queue of one device. It lets only a few guesses out at a time, and none while readers keep
 * the device busy, so that a reader never waits behind much. Any thread may call. */
#pragma once

#include "optimizer/planning/planner.h"

struct errand {
	uint32_t turn; /* of the generation that it belongs to */
	struct fetch fetch;
};

struct lane;

/* `run` is called on the lane's own threads, and returns when the errand is done. Until it calls
 * lane_started(), no other errand begins, so that the device gets them in order. */
struct lane *lane_new(void (*run)(void *context, struct lane *lane, const struct errand *errand),
		      void *context);

/* Drops what is queued, and waits for what has begun. */
void lane_free(struct lane *lane);

/* How many errands and readers may use the device at once. */
void lane_set_depth(struct lane *lane, uint32_t depth);

/* Queues errands in order, before or after the others. A full lane drops the last. */
void lane_add(struct lane *lane, const struct errand *errands, uint32_t count, bool first);

void lane_started(struct lane *lane);

/* Bracket a reader's own use of the device. `serial` is of the last fetch that it started. */
void lane_reader_enters(struct lane *lane, uint32_t serial);
void lane_reader_leaves(struct lane *lane);

uint64_t lane_backlog_bytes(const struct lane *lane);
