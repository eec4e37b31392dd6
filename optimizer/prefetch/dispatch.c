#include "optimizer/prefetch/dispatch.h"

/* Where requests overlap, the reader saves a thread's wake-up by submitting its own. */
static void *start_urgent(const struct io_driver *driver, void *context,
			  const struct fetches *urgent)
{
	void *entered = NULL;

	for (uint32_t i = 0; i < urgent->count; i++) {
		struct io_request request = { .fetch = urgent->items[i], .urgent = true };
		void *queue = driver->queue_for(context, &request);

		if (!queue)
			continue;
		if (driver->is_serial(queue)) {
			driver->add(context, queue, &request, 1, true);
			continue;
		}
		if (!entered) {
			driver->reader_enters(queue, urgent->items[urgent->count - 1].serial);
			entered = queue;
		}
		driver->submit(context, &request.fetch);
	}
	return entered;
}

/* Each queue gets its requests in one call, and in their order. */
static void queue_speculative(const struct io_driver *driver, void *context,
			      const struct prefetcher *prefetcher, const struct plan *plan)
{
	const struct fetch *fetches = plan->speculative.items;
	uint32_t count = plan->speculative.count;
	void *queues[MAX_PLANNED_FETCHES];
	struct io_request requests[MAX_PLANNED_FETCHES];

	for (uint32_t i = 0; i < count; i++)
		queues[i] = driver->queue_for(context, &(struct io_request){ .fetch = fetches[i] });
	for (uint32_t i = 0; i < count; i++) {
		void *queue = queues[i];
		uint32_t in_queue = 0;

		for (uint32_t j = i; queue && j < count; j++) {
			if (queues[j] != queue)
				continue;
			queues[j] = NULL;
			if (prefetcher_is_queued(prefetcher, fetches[j].serial))
				requests[in_queue++] = (struct io_request){ .fetch = fetches[j] };
		}
		/* What follows a miss is needed sooner than what was planned ahead. */
		if (in_queue)
			driver->add(context, queue, requests, in_queue, plan->urgent.count > 0);
	}
}

static void queue_alike(const struct io_driver *driver, void *context, struct io_request *requests,
			uint32_t count, bool soon)
{
	void *queue = count ? driver->queue_for(context, requests) : NULL;

	if (queue)
		driver->add(context, queue, requests, count, soon);
}

void *dispatch_plan(const struct io_driver *driver, void *context,
		    const struct prefetcher *prefetcher, const struct plan *plan)
{
	/* The dataset's pages may be another program's, and the log frees its own. */
	for (uint32_t i = 0; i < plan->expired.count; i++)
		if (plan->expired.items[i].in_store && !plan->expired.items[i].in_log)
			driver->discard(context, &plan->expired.items[i]);
	void *entered = start_urgent(driver, context, &plan->urgent);

	queue_speculative(driver, context, prefetcher, plan);

	/* Then what is about files and not their bytes, and last what is for spare time. */
	struct io_request requests[MAX_PLANNED_LOOKUPS + 1];
	uint32_t count = 0;

	if (plan->walks_metadata)
		requests[count++] = (struct io_request){ .kind = IO_WALK };
	for (uint32_t i = 0; i < plan->lookup_count; i++)
		requests[count++] =
			(struct io_request){ IO_LOOKUP, .fetch.container = plan->lookups[i] };
	queue_alike(driver, context, requests, count, false);

	count = 0;
	if (plan->fills_neighbours)
		requests[count++] = (struct io_request){ IO_NEIGHBOURS, .fetch.container = NONE };
	if (plan->looks_up_successors)
		requests[count++] = (struct io_request){ IO_SUCCESSORS, .fetch.container = NONE };
	queue_alike(driver, context, requests, count, true);

	for (count = 0; count < plan->spare_count; count++)
		requests[count] = (struct io_request){ IO_FILL, .fetch = plan->spare[count] };
	queue_alike(driver, context, requests, count, false);

	return entered;
}
