/* Drives one device's I/O scheduler with the real clock and with threads. Any thread may call.
 * optimizer/prefetch/scheduler.h has the rules, and the namesakes of these calls. */
#pragma once

#include "optimizer/prefetch/scheduler.h"

struct device_queue;

/* `run` is called on the queue's own threads, and returns when the request is done. It must call
 * device_queue_submitted() on the way. */
struct device_queue *device_queue_new(void (*run)(void *context, struct device_queue *queue,
						  const struct io_request *request),
				      void *context);

/* Drops what is queued, and waits for what has begun. */
void device_queue_free(struct device_queue *queue);

void device_queue_set_device(struct device_queue *queue, const struct device *device);
bool device_queue_is_serial(const struct device_queue *queue);

/* A full queue drops its last. A request's `file` is NULL, or a reference to an source, which
 * the queue takes. */
void device_queue_add(struct device_queue *queue, const struct io_request *requests, uint32_t count,
		      bool soon);

void device_queue_advanced(struct device_queue *queue, uint64_t end_bytes);
void device_queue_submitted(struct device_queue *queue);

/* Waits while the scheduler holds a reader of this fetch back, or until the device has stalled. */
void device_queue_await(struct device_queue *queue, uint32_t serial, uint64_t end_bytes);

void device_queue_reader_enters(struct device_queue *queue, uint32_t serial);
void device_queue_reader_leaves(struct device_queue *queue);

uint64_t device_queue_backlog_bytes(struct device_queue *queue);
