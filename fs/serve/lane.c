#include "fs/serve/lane.h"

#include <stdatomic.h>

#include "fs/base/cleanup.h"
#include "fs/base/thread.h"

enum { CAPACITY = 1024, MAX_THREADS = 8, BUSY_BYTES = 512 * 1024 };

struct lane {
	void (*run)(void *context, struct lane *lane, const struct errand *errand);
	void *context;
	_Atomic uint64_t queued_bytes;
	_Atomic uint32_t busy; /* errands and readers on the device */

	pthread_mutex_t lock;
	pthread_cond_t wake;
	uint32_t depth, last_serial;
	bool starting, closing;
	uint32_t thread_count, idle_count;
	pthread_t threads[MAX_THREADS];
	uint32_t head, count;
	struct errand errands[CAPACITY]; /* a ring */
};

/* The next part of the window being read follows at once, or the head would have to come back. */
static bool may_start(const struct lane *lane)
{
	const struct fetch *next = &lane->errands[lane->head % CAPACITY].fetch;
	bool follows = next->continues && next->serial == lane->last_serial + 1;

	return lane->count && !lane->starting && lane->busy < lane->depth + follows;
}

static void *serve_lane(void *context);

/* Threads are started as they are needed, which keeps mounting quick. */
static void wake_one(struct lane *lane)
{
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
		if (!may_start(lane)) {
			pthread_cond_wait(&lane->wake, &lane->lock);
			continue;
		}
		struct errand errand = lane->errands[lane->head++ % CAPACITY];

		lane->count--;
		lane->queued_bytes -= errand.fetch.size_bytes;
		lane->last_serial = errand.fetch.serial;
		lane->starting = true;
		lane->busy++;
		lane->idle_count--;
		pthread_mutex_unlock(&lane->lock);
		lane->run(lane->context, lane, &errand);
		pthread_mutex_lock(&lane->lock);
		lane->idle_count++;
		lane->busy--;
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
	pthread_cond_destroy(&lane->wake);
	pthread_mutex_destroy(&lane->lock);
	g_free(lane);
}

void lane_set_depth(struct lane *lane, uint32_t depth)
{
	guard(&lane->lock);

	lane->depth = depth;
}

static void drop_last(struct lane *lane)
{
	lane->queued_bytes -=
		lane->errands[(lane->head + --lane->count) % CAPACITY].fetch.size_bytes;
}

void lane_add(struct lane *lane, const struct errand *errands, uint32_t count, bool first)
{
	guard(&lane->lock);

	for (uint32_t i = 0; i < count; i++) {
		const struct errand *errand = &errands[first ? count - 1 - i : i];

		if (lane->count == CAPACITY)
			drop_last(lane);
		lane->errands[(first ? --lane->head : lane->head + lane->count) % CAPACITY] =
			*errand;
		lane->count++;
		lane->queued_bytes += errand->fetch.size_bytes;
	}
	wake_one(lane);
}

void lane_started(struct lane *lane)
{
	guard(&lane->lock);

	lane->starting = false;
	wake_one(lane);
}

void lane_reader_enters(struct lane *lane, uint32_t serial)
{
	guard(&lane->lock);

	lane->busy++;
	lane->last_serial = serial;
}

void lane_reader_leaves(struct lane *lane)
{
	guard(&lane->lock);

	lane->busy--;
	wake_one(lane);
}

uint64_t lane_backlog_bytes(const struct lane *lane)
{
	return lane->queued_bytes + (uint64_t)lane->busy * BUSY_BYTES;
}
