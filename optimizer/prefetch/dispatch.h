/* Hands the fetches and the lookups of a plan to the schedulers of their devices. */
#pragma once

#include "optimizer/prefetch/prefetcher.h"
#include "optimizer/prefetch/scheduler.h"

/* What the daemon and the simulator each provide. A queue is whatever the driver keeps a device's
 * scheduler in. */
struct io_driver {
	/* NULL if the request is not to be made. What is about files, and not their bytes, begins
	 * in a queue of its own. */
	void *(*queue_for)(void *context, const struct io_request *request);
	bool (*is_serial)(const void *queue);

	/* As scheduler_add(), or for IO_FILL as scheduler_add_spare(); and as
	 * scheduler_reader_enters(). */
	void (*add)(void *context, void *queue, struct io_request *requests, uint32_t count,
		    bool soon);
	void (*reader_enters)(void *queue, uint32_t serial);

	/* These act at once: the first asks the device, and the second frees the cache. */
	void (*submit)(void *context, const struct fetch *fetch);
	void (*discard)(void *context, const struct fetch *fetch);
};

/* If it returns a queue, the reader has entered that, and is to leave it once it has its bytes. */
void *dispatch_plan(const struct io_driver *driver, void *context,
		    const struct prefetcher *prefetcher, const struct plan *plan);
