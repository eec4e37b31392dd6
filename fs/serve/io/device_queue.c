#include "fs/serve/io/device_queue.h"

#include "fs/base/clock.h"
#include "fs/base/thread.h"
#include "fs/serve/io/source_file.h"

enum { MAX_THREADS = 64 };

struct device_queue {
	void (*run)(void *context, struct device_queue *queue, const struct io_request *request);
	void *context;
	_Atomic bool is_serial; /* the scheduler's, for readers to see without the lock */

	struct mutex lock; /* over the rest */
	pthread_cond_t wake, advanced;
	bool closing;
	uint32_t thread_count, idle_count;
	pthread_t threads[MAX_THREADS];
	struct scheduler scheduler;
};

static void release(struct io_request request)
{
	if (request.file)
		source_file_free(request.file);
}

static void *serve_queue(void *context)
{
	struct device_queue *queue = context;
	struct scheduler *scheduler = &queue->scheduler;
	guard(&queue->lock);

	while (!queue->closing) {
		int64_t now_ns = monotonic_ns();

		if (!scheduler_may_start(scheduler, now_ns)) {
			if (now_ns < scheduler->seeks_from_ns)
				cond_wait_until(&queue->wake, &queue->lock,
						scheduler->seeks_from_ns);
			else
				cond_wait(&queue->wake, &queue->lock);
			continue;
		}
		struct io_request request = scheduler_start(scheduler, now_ns);

		queue->idle_count--;
		mutex_unlock(&queue->lock);
		queue->run(queue->context, queue, &request);
		release(request);
		mutex_lock(&queue->lock);
		queue->idle_count++;
		scheduler_complete(scheduler, &request, monotonic_ns());
	}
	return NULL;
}

/* Threads are started as they are needed, which keeps mounting quick. */
static void wake_one(struct device_queue *queue)
{
	int64_t now_ns = monotonic_ns();

	scheduler_write_off_if_stalled(&queue->scheduler, now_ns);
	if (!scheduler_may_start(&queue->scheduler, now_ns) || queue->closing)
		return;
	if (queue->idle_count) {
		pthread_cond_signal(&queue->wake);
	} else if (queue->thread_count < MAX_THREADS) {
		queue->idle_count++;
		queue->threads[queue->thread_count++] =
			thread_start("huddle-fetch", serve_queue, queue);
	}
}

struct device_queue *device_queue_new(void (*run)(void *context, struct device_queue *queue,
						  const struct io_request *request),
				      void *context)
{
	struct device_queue *queue = g_new0(struct device_queue, 1);

	queue->run = run;
	queue->context = context;
	return queue;
}

void device_queue_free(struct device_queue *queue)
{
	mutex_lock(&queue->lock);
	queue->closing = true;
	pthread_cond_broadcast(&queue->wake);
	mutex_unlock(&queue->lock);
	for (uint32_t i = 0; i < queue->thread_count; i++)
		pthread_join(queue->threads[i], NULL);
	while (queue->scheduler.count)
		release(scheduler_drop_last(&queue->scheduler));
	g_free(queue);
}

void device_queue_set_device(struct device_queue *queue, const struct device *device)
{
	guard(&queue->lock);

	scheduler_set_device(&queue->scheduler, device);
	queue->is_serial = queue->scheduler.is_serial;
}

bool device_queue_is_serial(const struct device_queue *queue)
{
	return queue->is_serial;
}

void device_queue_add(struct device_queue *queue, const struct io_request *requests, uint32_t count,
		      bool soon)
{
	guard(&queue->lock);

	while (!scheduler_has_room(&queue->scheduler, count))
		release(scheduler_drop_last(&queue->scheduler));
	scheduler_add(&queue->scheduler, requests, count, soon);
	wake_one(queue);
}

void device_queue_advanced(struct device_queue *queue, uint64_t end_bytes)
{
	guard(&queue->lock);

	scheduler_advanced(&queue->scheduler, end_bytes, monotonic_ns());
	pthread_cond_broadcast(&queue->advanced);
}

void device_queue_submitted(struct device_queue *queue)
{
	guard(&queue->lock);

	scheduler_submitted(&queue->scheduler);
	pthread_cond_broadcast(&queue->advanced);
	wake_one(queue);
}

void device_queue_await(struct device_queue *queue, uint32_t serial, uint64_t end_bytes)
{
	if (!queue->is_serial)
		return;
	int64_t began_ns = monotonic_ns();
	guard(&queue->lock);

	if (!scheduler_holds_back(&queue->scheduler, serial, end_bytes))
		return;
	/* It does not sit through one stall after another. */
	do {
		int64_t deadline_ns = scheduler_stalled_at_ns(&queue->scheduler, began_ns);

		if (monotonic_ns() >= deadline_ns)
			break;
		cond_wait_until(&queue->advanced, &queue->lock, deadline_ns);
	} while (scheduler_holds_back(&queue->scheduler, serial, end_bytes));
	wake_one(queue);
}

void device_queue_reader_enters(struct device_queue *queue, uint32_t serial)
{
	guard(&queue->lock);

	scheduler_reader_enters(&queue->scheduler, serial, monotonic_ns());
}

void device_queue_reader_leaves(struct device_queue *queue)
{
	guard(&queue->lock);

	scheduler_reader_leaves(&queue->scheduler, monotonic_ns());
	wake_one(queue);
}

uint64_t device_queue_backlog_bytes(struct device_queue *queue)
{
	guard(&queue->lock);

	return scheduler_backlog_bytes(&queue->scheduler);
}
