/* Drives one I/O scheduler with the real clock and with threads, which are started as they are
 * needed. All I/O that no program's own request is doing goes through one of these. Any thread may
 * call. optimizer/prefetch/scheduler.h has the rules, and the namesakes of these calls. */
#pragma once

#include "fs/serve/io/task.h"
#include "optimizer/prefetch/scheduler.h"

struct device_queue;

/* It is called on the queue's own threads, and returns when the request is done. For a request that
 * takes turns, it must call device_queue_submitted() on the way. Of an IO_FILL it does one step,
 * and leaves the rest in the request. An IO_TASK is not given to it. */
typedef void request_runner(void *context, struct device_queue *queue, struct io_request *request);

/* `spare_from_ns` tells when spare requests may start, and is NULL for a queue that gets none. */
struct device_queue *device_queue_new(request_runner *run, int64_t (*spare_from_ns)(void *context),
				      void *context);
/* Drops what is queued, and waits for what has begun. Later requests are dropped too. */
void device_queue_stop(struct device_queue *queue);
void device_queue_free(struct device_queue *queue);

/* With a `width`, as for scheduler_set_width(). */
void device_queue_set_device(struct device_queue *queue, const struct device *device,
			     uint32_t width);
bool device_queue_is_serial(const struct device_queue *queue);

/* Takes the requests' tasks. A full queue drops its last. With none it only looks again whether a
 * spare request may start. */
void device_queue_add(struct device_queue *queue, const struct io_request *requests, uint32_t count,
		      bool soon);
/* Adds an IO_TASK. */
void device_queue_add_task(struct device_queue *queue, struct io_task model, bool soon);

void device_queue_advanced(struct device_queue *queue, uint64_t end_bytes);
void device_queue_submitted(struct device_queue *queue);

/* Waits while the scheduler holds a reader of this fetch back, or until the device has stalled. */
void device_queue_await(struct device_queue *queue, uint32_t serial, uint64_t end_bytes);

void device_queue_reader_enters(struct device_queue *queue, uint32_t serial);
void device_queue_reader_leaves(struct device_queue *queue);

uint64_t device_queue_backlog_bytes(struct device_queue *queue);
