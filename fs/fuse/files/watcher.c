/* A visit to a file can take for ever. So the watcher's own thread only queues the visits of each
 * round, by filesystem, and starts visitors: one for each queue, and twice as many again whenever a
 * queue is slow to empty. A file whose visit has not ended gets no other. */
#include "fs/fuse/files/handles.h"

#include "fs/base/clock.h"
#include "fs/base/thread.h"
#include "fs/fuse/files/page_cache.h"
#include "fs/fuse/state/retries.h"

#define ROUND_NS ((int64_t)(FRESHNESS_S * NS_PER_S / 2))
#define REINFORCE_NS (20 * NS_PER_MS)

enum { MAX_VISITORS_OF_A_QUEUE = 512 };

struct queue {
	struct watcher *watcher;
	uint64_t mounting;
	GQueue due; /* borrowed handles */
	unsigned visitor_count;
};

struct watcher {
	const struct mount *mount;
	pthread_t thread;
	struct thread_group visitors;
	struct mutex lock;
	pthread_cond_t changed;
	GHashTable *queues; /* by mounting */
	bool stopping;
};

static void visit_files(void *context)
{
	struct queue *queue = context;
	struct watcher *watcher = queue->watcher;
	const struct mount *mount = watcher->mount;

	guard(&watcher->lock);
	for (struct handle *handle; (handle = g_queue_pop_head(&queue->due));) {
		mutex_unlock(&watcher->lock);
		/* One that stays open has to keep its file, if that is replaced behind our back. */
		if (handle->was_visited)
			handle_open_fd(handle);
		handle->was_visited = true;
		if (!handle_try_dormancy(mount, handle))
			page_cache_refresh(mount, handle);
		else if (page_cache_empty(mount, handle->node))
			handles_note_transfer(mount, handle->node);
		handle->awaits_visit = false;
		handle_return(mount, handle);
		mutex_lock(&watcher->lock);
	}
	if (!--queue->visitor_count)
		g_hash_table_remove(watcher->queues, &queue->mounting);
}

static void queue_visits(struct watcher *watcher)
{
	g_autoptr(GPtrArray) due = handles_borrow_for_visits(watcher->mount);
	guard(&watcher->lock);

	for (unsigned i = 0; i < due->len; i++) {
		struct handle *handle = due->pdata[i];
		struct queue *queue = g_hash_table_lookup(watcher->queues, &handle->node->mounting);

		if (!queue) {
			queue = g_new(struct queue, 1);
			*queue = (struct queue){ watcher, .mounting = handle->node->mounting };
			g_hash_table_insert(watcher->queues, &queue->mounting, queue);
		}
		g_queue_push_tail(&queue->due, handle);
	}
}

/* Starts up to so many for each queue. False if all are empty. */
static bool start_visitors(struct watcher *watcher, unsigned count)
{
	GHashTableIter each;
	void *value;
	bool has_work = false;

	for (g_hash_table_iter_init(&each, watcher->queues);
	     g_hash_table_iter_next(&each, NULL, &value);) {
		struct queue *queue = value;

		has_work |= queue->due.length > 0;
		for (unsigned i = 0;
		     i < MIN(count, queue->due.length) &&
		     queue->visitor_count < MAX_VISITORS_OF_A_QUEUE &&
		     !thread_group_add(&watcher->visitors, "huddle-visit", visit_files, queue);
		     i++)
			queue->visitor_count++;
	}
	return has_work;
}

static void *watch(void *context)
{
	struct watcher *watcher = context;

	for (;;) {
		int64_t end_ns = monotonic_ns() + ROUND_NS;

		queue_visits(watcher);
		retries_expire(watcher->mount->retries);
		guard(&watcher->lock);
		for (unsigned count = 1; !watcher->stopping && monotonic_ns() < end_ns;
		     count = MIN(2 * count, MAX_VISITORS_OF_A_QUEUE))
			cond_wait_until(&watcher->changed, &watcher->lock,
					start_visitors(watcher, count)
						? monotonic_ns() + REINFORCE_NS
						: end_ns);
		if (watcher->stopping)
			break;
	}
	page_cache_write_back(watcher->mount, NULL, false, 0);
	/* A visit that is still due holds its handle. */
	mutex_lock(&watcher->lock);
	while (start_visitors(watcher, 1))
		cond_wait_until(&watcher->changed, &watcher->lock, monotonic_ns() + REINFORCE_NS);
	mutex_unlock(&watcher->lock);
	thread_group_wait(&watcher->visitors);
	return NULL;
}

struct watcher *watcher_start(const struct mount *mount)
{
	struct watcher *watcher = g_new(struct watcher, 1);

	*watcher = (struct watcher){
		.mount = mount,
		.lock.rank = RANK_FUSE_TABLE,
		.queues = g_hash_table_new_full(g_int64_hash, g_int64_equal, NULL, g_free),
	};
	watcher->thread = thread_start("huddle-watch", watch, watcher);
	return watcher;
}

void watcher_stop(struct watcher *watcher)
{
	if (!watcher)
		return;
	mutex_lock(&watcher->lock);
	watcher->stopping = true;
	pthread_cond_signal(&watcher->changed);
	mutex_unlock(&watcher->lock);
	pthread_join(watcher->thread, NULL);
	g_hash_table_unref(watcher->queues);
	g_free(watcher);
}
