/* The I/O scheduler: the order and the pace of the requests to one device.
 *
 * It lets only a few speculative requests out at a time, and none while readers keep the device
 * busy, so that a reader never waits behind much. On a serial device, two requests that are sent
 * together may be served in the wrong order, at the price of two seeks. There every fetch goes
 * through the scheduler, and is submitted piece by piece.
 *
 * The priorities are: urgent, for a reader that is waiting; speculative; and spare. A spare request
 * starts only on a device that has been idle for a while, and is done a step at a time. The nearest
 * to a miss goes first, and of those the latest.
 *
 * A file can stall for ever. So when a device has got nowhere for a while, what is under way is
 * written off: readers stop waiting for it, and the next requests begin.
 *
 * It has no clock, no lock and no thread. Its driver, the daemon or the simulator, takes a request
 * through scheduler_start(), scheduler_submitted() and scheduler_complete(). */
#pragma once

#include "optimizer/model/device.h"
#include "optimizer/prefetch/plan.h"

#define NEVER INT64_MAX

enum {
	SCHEDULER_CAPACITY = 1024,
	SPARE_CAPACITY = 2048,
};
/* Where bytes are kept, lookups are most of the waiting that is left. So many go side by side. */
enum { KEEPING_LOOKUP_WIDTH = 16 };

enum io_kind {
	IO_FETCH,
	IO_FILL,       /* a spare fetch */
	IO_LOOKUP,     /* of the file `fetch.container` */
	IO_WALK,       /* a slice of the walk of metadata.h */
	IO_SUCCESSORS, /* these two as in struct plan: the driver finds the files */
	IO_NEIGHBOURS,
	IO_TASK, /* a part of another request, which the driver has split off */
};

struct io_request {
	enum io_kind kind;
	bool urgent; /* claimed already, for a reader */
	struct fetch fetch;

	/* The driver's: */
	uint32_t sequence; /* of the layout that it belongs to */
	union {
		struct io_task *task; /* the daemon's */
		uint32_t file_number; /* the simulator's: the file being read */
	};
};

/* All zeros, until scheduler_set_device(), starts only urgent requests. */
struct scheduler {
	uint32_t depth;
	bool is_serial;
	bool is_unordered;   /* see scheduler_set_width() */
	int64_t patience_ns; /* see device_patience_s() */

	uint32_t head, count;
	uint32_t urgent_count; /* at the head of the queue */
	uint64_t queued_bytes;
	struct io_request requests[SCHEDULER_CAPACITY]; /* a ring */
	uint32_t spare_count;
	int64_t spare_from_ns; /* the driver sets it, by the budget and by all that use the device
				*/
	struct io_request spare[SPARE_CAPACITY]; /* the latest last */

	uint32_t busy;	      /* requests and readers on the device */
	uint32_t written_off; /* of those */
	bool is_submitting;   /* the last that was started */
	uint32_t last_serial;
	uint64_t submitted_to_bytes;
	int64_t seeks_from_ns; /* the head stays where it is until then */
	int64_t progress_ns;   /* when anything last advanced or ended */
	int64_t busy_since_ns;
};

/* How many speculative requests a device gets at a time. */
uint32_t device_depth(const struct device *device);

void scheduler_set_device(struct scheduler *scheduler, const struct device *device);

/* For requests whose order does not matter: so many are under way at a time, and none needs
 * scheduler_submitted(). */
void scheduler_set_width(struct scheduler *scheduler, uint32_t width);

/* Queues requests in order: after all others, or with `soon` after the urgent ones only. The driver
 * first makes room for them with scheduler_drop_last(). */
void scheduler_add(struct scheduler *scheduler, const struct io_request *requests, uint32_t count,
		   bool soon);
struct io_request scheduler_drop_last(struct scheduler *scheduler);
/* Returns the request that is left out, for want of room or because it is there already, or zeros.
 */
struct io_request scheduler_add_spare(struct scheduler *scheduler,
				      const struct io_request *request);

static inline bool scheduler_has_room(const struct scheduler *scheduler, uint32_t count)
{
	return scheduler->count + count <= SCHEDULER_CAPACITY;
}

/* When the next request may start, or NEVER if that takes another call. */
int64_t scheduler_start_ns(const struct scheduler *scheduler);
struct io_request scheduler_start(struct scheduler *scheduler, int64_t now_ns);

/* The device has been asked for that request up to an offset, or for all of it. No other request
 * starts before the second, so that the device gets them in order. */
void scheduler_advanced(struct scheduler *scheduler, uint64_t end_bytes, int64_t now_ns);
void scheduler_submitted(struct scheduler *scheduler);

void scheduler_complete(struct scheduler *scheduler, const struct io_request *request,
			int64_t now_ns);

/* Bracket a reader's own use of the device. `serial` is of the last fetch that it started. */
void scheduler_reader_enters(struct scheduler *scheduler, uint32_t serial, int64_t now_ns);
void scheduler_reader_leaves(struct scheduler *scheduler, int64_t now_ns);

/* Whether a reader of a fetch, up to an offset, would overtake it on the way to the device. */
bool scheduler_holds_back(const struct scheduler *scheduler, uint32_t serial, uint64_t end_bytes);

/* When the device will have got nowhere for too long, counted from `since_ns` at the earliest. */
int64_t scheduler_stalled_at_ns(const struct scheduler *scheduler, int64_t since_ns);
void scheduler_write_off_if_stalled(struct scheduler *scheduler, int64_t now_ns);

uint64_t scheduler_backlog_bytes(const struct scheduler *scheduler);

/* On a serial device, two pieces of a fetch are under way, so that it never idles and never has a
 * choice. The second waits this long, for the first to have reached the device. */
#define SUBMIT_DELAY_NS INT64_C(500000)

/* Where the piece that begins at an offset ends. */
uint64_t fetch_piece_end(const struct fetch *fetch, uint64_t begin_bytes);

/* How long a device has to have been idle for a spare request, and how much is read at a time. */
int64_t spare_idle_ns(const struct device *device);
uint64_t spare_step_bytes(const struct device *device);
