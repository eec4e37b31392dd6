/* The queue of one device. It lets only a few guesses out at a time, and none while readers keep
 * the device busy, so that a reader never waits behind much. Any thread may call.
 *
 * On a serial device, two requests that are sent together may be served in the wrong order, at the
 * price of two seeks. There all fetches go through the lane, one piece after another.
 *
 * A file can stall for ever. So when a lane has got nowhere for a while, what is under way is
 * written off: readers stop waiting for it, and the next errands begin. */
#pragma once

#include "optimizer/planning/planner.h"

struct errand {
	uint32_t turn; /* of the generation that it belongs to */
	struct fetch fetch;
	bool urgent; /* claimed already, for a reader */
	int fd;	     /* the lane's to close, for a fetch of the file being read; else unused */
	bool scouts; /* it is the scout's turn, and no fetch */
};

struct lane;

/* `run` is called on the lane's own threads, and returns when the errand is done. Until it calls
 * lane_started(), no other errand begins, so that the device gets them in order. */
struct lane *lane_new(void (*run)(void *context, struct lane *lane, const struct errand *errand),
		      void *context);

/* Drops what is queued, and waits for what has begun. */
void lane_free(struct lane *lane);

void lane_set_device(struct lane *lane, const struct device *device);
bool lane_is_serial(const struct lane *lane);

/* Queues errands in order: after all others, or with `soon` after the urgent ones only. A full
 * lane drops the last. */
void lane_add(struct lane *lane, const struct errand *errands, uint32_t count, bool soon);

/* For `run`: the device has been asked for its errand up to an offset, or for all of it. */
void lane_advanced(struct lane *lane, uint64_t end_bytes);
void lane_started(struct lane *lane);

/* Waits until the device has been asked for a fetch up to an offset, if the lane is at it. */
void lane_await(struct lane *lane, uint32_t serial, uint64_t end_bytes);

/* Bracket a reader's own use of the device. `serial` is of the last fetch that it started. */
void lane_reader_enters(struct lane *lane, uint32_t serial);
void lane_reader_leaves(struct lane *lane);

uint64_t lane_backlog_bytes(const struct lane *lane);
