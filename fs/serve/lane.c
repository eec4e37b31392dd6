#include "fs/serve/lane.h"

#include <stdatomic.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/thread.h"

enum { CAPACITY = 1024, MAX_THREADS = 64, MAX_DEPTH = 6, BUSY_BYTES = 1024 * 1024 };

#define STALL_NS (500 * NS_PER_MS)

struct lane {
	void (*run)(void *context, struct lane *lane, const struct errand *errand);
	void *context;
	_Atomic uint64_t queued_bytes;
	_Atomic uint32_t busy;	       /* errands and readers on the device */
	_Atomic uint32_t urgent_count; /* at the head of the queue */
	_Atomic bool is_serial, starting;

	pthread_mutex_t lock;
	pthread_cond_t wake, advanced;
	uint32_t depth, last_serial;
	uint64_t started_to_bytes;
	int64_t patience_ns, seeks_from_ns; /* see device_patience_s() */
	int64_t progress_ns;		    /* when anything last advanced or ended */
	int64_t started_ns;		    /* when the device was last found idle */
	uint32_t written_off;		    /* of `busy` */
	bool closing;
	uint32_t thread_count, idle_count;
	pthread_t threads[MAX_THREADS];
	uint32_t head, count;
	struct errand errands[CAPACITY]; /* a ring */
};

static struct errand *errand_at(struct lane *lane, uint32_t index)
{
	return &lane->errands[(lane->head + index) % CAPACITY];
}

static void errand_clear(struct errand *errand)
{
	if (errand->fetch.container == NONE)
		clear_fd(&errand->fd);
}

static void drop_last(struct lane *lane)
{
	struct errand *last = errand_at(lane, --lane->count);

	lane->queued_bytes -= last->fetch.size_bytes;
	lane->urgent_count -= last->urgent;
	errand_clear(last);
}

static bool is_lingering(const struct lane *lane)
{
	return monotonic_ns() < lane->seeks_from_ns;
}

/* The next part of the window being read follows at once, or the head would have to come back. */
static bool may_start(const struct lane *lane)
{
	const struct fetch *next = &lane->errands[lane->head % CAPACITY].fetch;
	bool follows = next->continues && next->serial == lane->last_serial + 1;

	if (!lane->count || lane->starting)
		return false;
	return lane->urgent_count || (lane->busy - lane->written_off < lane->depth + follows &&
				      (follows || !is_lingering(lane)));
}

static void enter_device(struct lane *lane)
{
	if (lane->busy++ == lane->written_off)
		lane->started_ns = monotonic_ns();
}

static void leave_device(struct lane *lane)
{
	lane->busy--;
	lane->written_off = MIN(lane->written_off, lane->busy);
	lane->progress_ns = monotonic_ns();
}

static int64_t stalled_at_ns(const struct lane *lane)
{
	return MAX(lane->progress_ns, lane->started_ns) + STALL_NS;
}

static void write_off_if_stalled(struct lane *lane)
{
	if (lane->busy == lane->written_off || monotonic_ns() < stalled_at_ns(lane))
		return;
	lane->written_off = lane->busy;
	lane->starting = false;
}

static void *serve_lane(void *context);

/* Threads are started as they are needed, which keeps mounting quick. */
static void wake_one(struct lane *lane)
{
	write_off_if_stalled(lane);
	if (!may_start(lane) || lane->closing)
		return;
	if (lane->idle_count) {
		pthread_cond_signal(&lane->wake);
	} else if (lane->thread_count < MAX_THREADS) {
		lane->idle_count++;
		lane->threads[lane->thread_count++] =
			thread_start("huddle-fetch", serve_lane, lane);
	}
}

static void *serve_lane(void *context)
{
	struct lane *lane = context;
	guard(&lane->lock);

	while (!lane->closing) {
		/* Asked first: if it ends in between, may_start() sees that. */
		bool lingers = is_lingering(lane);

		if (!may_start(lane)) {
			if (lingers)
				cond_wait_until(&lane->wake, &lane->lock, lane->seeks_from_ns);
			else
				pthread_cond_wait(&lane->wake, &lane->lock);
			continue;
		}
		struct errand errand = lane->errands[lane->head++ % CAPACITY];

		lane->count--;
		lane->queued_bytes -= errand.fetch.size_bytes;
		lane->last_serial = errand.fetch.serial;
		lane->started_to_bytes = 0;
		lane->starting = true;
		lane->urgent_count -= errand.urgent;
		enter_device(lane);
		lane->idle_count--;
		pthread_mutex_unlock(&lane->lock);
		lane->run(lane->context, lane, &errand);
		errand_clear(&errand);
		pthread_mutex_lock(&lane->lock);
		lane->idle_count++;
		leave_device(lane);
		if (errand.urgent)
			lane->seeks_from_ns = monotonic_ns() + lane->patience_ns;
	}
	return NULL;
}

struct lane *lane_new(void (*run)(void *context, struct lane *lane, const struct errand *errand),
		      void *context)
{
	struct lane *lane = g_new0(struct lane, 1);

	lane->run = run;
	lane->context = context;
	lane->depth = 1;
	pthread_mutex_init(&lane->lock, NULL);
	pthread_cond_init(&lane->wake, NULL);
	pthread_cond_init(&lane->advanced, NULL);
	return lane;
}

void lane_free(struct lane *lane)
{
	pthread_mutex_lock(&lane->lock);
	lane->closing = true;
	pthread_cond_broadcast(&lane->wake);
	pthread_mutex_unlock(&lane->lock);
	for (uint32_t i = 0; i < lane->thread_count; i++)
		pthread_join(lane->threads[i], NULL);
	while (lane->count)
		drop_last(lane);
	pthread_cond_destroy(&lane->wake);
	pthread_cond_destroy(&lane->advanced);
	pthread_mutex_destroy(&lane->lock);
	g_free(lane);
}

void lane_set_device(struct lane *lane, const struct device *device)
{
	guard(&lane->lock);

	lane->depth = (uint32_t)CLAMP(device->latency_s / device->access_s, 1, MAX_DEPTH);
	lane->is_serial = device_is_serial(device);
	lane->patience_ns = (int64_t)(device_patience_s(device) * NS_PER_S);
}

bool lane_is_serial(const struct lane *lane)
{
	return lane->is_serial;
}

static void insert(struct lane *lane, uint32_t index, const struct errand *errand)
{
	if (index < lane->count) {
		lane->head--;
		for (uint32_t i = 0; i < index; i++)
			*errand_at(lane, i) = *errand_at(lane, i + 1);
	}
	*errand_at(lane, index) = *errand;
	lane->count++;
	lane->queued_bytes += errand->fetch.size_bytes;
	lane->urgent_count += errand->urgent;
}

void lane_add(struct lane *lane, const struct errand *errands, uint32_t count, bool soon)
{
	guard(&lane->lock);

	while (lane->count && lane->count + count > CAPACITY)
		drop_last(lane);
	uint32_t index = soon ? lane->urgent_count : lane->count;

	for (uint32_t i = 0; i < count; i++)
		insert(lane, index + i, &errands[i]);
	wake_one(lane);
}

void lane_advanced(struct lane *lane, uint64_t end_bytes)
{
	guard(&lane->lock);

	lane->started_to_bytes = end_bytes;
	lane->progress_ns = monotonic_ns();
	pthread_cond_broadcast(&lane->advanced);
}

void lane_started(struct lane *lane)
{
	guard(&lane->lock);

	lane->starting = false;
	pthread_cond_broadcast(&lane->advanced);
	wake_one(lane);
}

static bool is_pending(struct lane *lane, uint32_t serial, uint64_t end_bytes)
{
	for (uint32_t i = 0; i < lane->urgent_count; i++)
		if (errand_at(lane, i)->fetch.serial == serial)
			return true;
	return lane->starting && lane->last_serial == serial && lane->started_to_bytes < end_bytes;
}

void lane_await(struct lane *lane, uint32_t serial, uint64_t end_bytes)
{
	if (!lane->is_serial || (!lane->urgent_count && !lane->starting))
		return;
	int64_t began_ns = monotonic_ns();
	guard(&lane->lock);

	/* It does not sit through one stall after another. */
	while (is_pending(lane, serial, end_bytes)) {
		int64_t deadline_ns = MAX(lane->progress_ns, began_ns) + STALL_NS;

		if (monotonic_ns() >= deadline_ns)
			break;
		cond_wait_until(&lane->advanced, &lane->lock, deadline_ns);
	}
	wake_one(lane);
}

void lane_reader_enters(struct lane *lane, uint32_t serial)
{
	guard(&lane->lock);

	enter_device(lane);
	lane->last_serial = serial;
}

void lane_reader_leaves(struct lane *lane)
{
	guard(&lane->lock);

	leave_device(lane);
	wake_one(lane);
}

uint64_t lane_backlog_bytes(const struct lane *lane)
{
	return lane->queued_bytes + (uint64_t)lane->busy * BUSY_BYTES;
}
