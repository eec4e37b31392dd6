#include "fs/serve/io/device_queue.h"

#include "fs/base/clock.h"
#include "fs/base/thread.h"
#include "fs/serve/io/source_file.h"

enum { MAX_THREADS = 64 };

/* The next step is likely to be in the same file. But an open file can hold up its removal. */
#define KEEP_OPEN_NS (200 * NS_PER_MS)

struct device_queue {
	request_runner *run;
	int64_t (*spare_from_ns)(void *context);
	void *context;
	_Atomic bool is_serial; /* the scheduler's, for readers to see without the lock */

	struct mutex lock; /* over the rest */
	pthread_cond_t wake, advanced;
	bool is_stopped;
	uint32_t thread_count, idle_count;
	pthread_t threads[MAX_THREADS];
	int64_t alarm_ns;	    /* when an idle thread will wake by itself, or NEVER */
	struct source_file *filled; /* by the last spare request, or NULL */
	int64_t filled_ns;
	struct scheduler scheduler;
};

static void drop(struct io_request request)
{
	io_task_finish(request.task, -ECANCELED);
}

static int64_t next_start_ns(struct device_queue *queue)
{
	struct scheduler *scheduler = &queue->scheduler;

	if (scheduler->spare_count && !scheduler->count)
		scheduler->spare_from_ns = queue->spare_from_ns(queue->context);
	return scheduler_start_ns(scheduler);
}

static void *serve_queue(void *context);

/* Sees to it that a thread is awake when the next request may start. */
static void wake_one(struct device_queue *queue)
{
	int64_t now_ns = monotonic_ns();

	scheduler_write_off_if_stalled(&queue->scheduler, now_ns);
	int64_t start_ns = next_start_ns(queue);

	if (queue->is_stopped || (start_ns > now_ns && start_ns >= queue->alarm_ns))
		return;
	if (queue->idle_count) {
		pthread_cond_signal(&queue->wake);
	} else if (queue->thread_count < MAX_THREADS) {
		queue->idle_count++;
		queue->threads[queue->thread_count++] =
			thread_start("huddle-io", serve_queue, queue);
	}
}

/* Of the idle threads, only one watches the clock. */
static void wait_for_work(struct device_queue *queue, int64_t until_ns)
{
	if (until_ns >= queue->alarm_ns) {
		cond_wait(&queue->wake, &queue->lock);
		return;
	}
	queue->alarm_ns = until_ns;
	cond_wait_until(&queue->wake, &queue->lock, until_ns);
	if (queue->alarm_ns == until_ns)
		queue->alarm_ns = NEVER;
}

/* Gives up the lock while the request runs. */
static void run_next(struct device_queue *queue, int64_t now_ns)
{
	struct io_request request = scheduler_start(&queue->scheduler, now_ns);
	struct io_task *task = request.task;
	ssize_t result = 0;

	queue->idle_count--;
	if (request.kind == IO_FILL)
		task->source = g_steal_pointer(&queue->filled);
	wake_one(queue);
	mutex_unlock(&queue->lock);
	if (request.kind == IO_TASK)
		result = task->run(task);
	else
		queue->run(queue->context, queue, &request);
	if (request.kind != IO_FILL)
		io_task_finish(task, result);
	mutex_lock(&queue->lock);
	queue->idle_count++;
	scheduler_complete(&queue->scheduler, &request, monotonic_ns());
	if (request.kind != IO_FILL)
		return;
	g_clear_pointer(&queue->filled, source_file_free);
	queue->filled = g_steal_pointer(&task->source);
	queue->filled_ns = monotonic_ns();
	drop(request.fetch.size_bytes ? scheduler_add_spare(&queue->scheduler, &request) : request);
}

static void *serve_queue(void *context)
{
	struct device_queue *queue = context;
	guard(&queue->lock);

	while (!queue->is_stopped) {
		int64_t start_ns = next_start_ns(queue), now_ns = monotonic_ns();

		if (start_ns <= now_ns) {
			run_next(queue, now_ns);
		} else if (queue->filled && start_ns > queue->filled_ns + KEEP_OPEN_NS) {
			struct source_file *filled = g_steal_pointer(&queue->filled);

			/* On a share, closing is a round trip. */
			mutex_unlock(&queue->lock);
			source_file_free(filled);
			mutex_lock(&queue->lock);
		} else {
			wait_for_work(queue, start_ns);
		}
	}
	return NULL;
}

struct device_queue *device_queue_new(request_runner *run, int64_t (*spare_from_ns)(void *context),
				      void *context)
{
	struct device_queue *queue = g_new0(struct device_queue, 1);

	queue->run = run;
	queue->spare_from_ns = spare_from_ns;
	queue->context = context;
	queue->lock.rank = RANK_DEVICE_QUEUE;
	queue->alarm_ns = NEVER;
	return queue;
}

void device_queue_stop(struct device_queue *queue)
{
	mutex_lock(&queue->lock);
	queue->is_stopped = true;
	while (queue->scheduler.count)
		drop(scheduler_drop_last(&queue->scheduler));
	pthread_cond_broadcast(&queue->wake);
	mutex_unlock(&queue->lock);
	for (; queue->thread_count; queue->thread_count--)
		pthread_join(queue->threads[queue->thread_count - 1], NULL);
}

void device_queue_free(struct device_queue *queue)
{
	device_queue_stop(queue);
	for (uint32_t i = 0; i < queue->scheduler.spare_count; i++)
		drop(queue->scheduler.spare[i]);
	g_clear_pointer(&queue->filled, source_file_free);
	g_free(queue);
}

void device_queue_set_device(struct device_queue *queue, const struct device *device,
			     uint32_t width)
{
	guard(&queue->lock);
	if (width)
		scheduler_set_width(&queue->scheduler, width);
	else
		scheduler_set_device(&queue->scheduler, device);
	queue->is_serial = queue->scheduler.is_serial;
	wake_one(queue);
}

bool device_queue_is_serial(const struct device_queue *queue)
{
	return queue->is_serial;
}

void device_queue_add(struct device_queue *queue, const struct io_request *requests, uint32_t count,
		      bool soon)
{
	struct scheduler *scheduler = &queue->scheduler;
	guard(&queue->lock);

	if (queue->is_stopped || (count && requests->kind == IO_FILL)) {
		for (uint32_t i = 0; i < count; i++)
			drop(queue->is_stopped ? requests[i]
					       : scheduler_add_spare(scheduler, &requests[i]));
	} else {
		while (!scheduler_has_room(scheduler, count))
			drop(scheduler_drop_last(scheduler));
		scheduler_add(scheduler, requests, count, soon);
	}
	wake_one(queue);
}

void device_queue_add_task(struct device_queue *queue, struct io_task model, bool soon)
{
	device_queue_add(queue, &(struct io_request){ IO_TASK, .task = io_task_new(model) }, 1,
			 soon);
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
