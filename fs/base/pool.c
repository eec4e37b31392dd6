#include "fs/base/pool.h"

#include "fs/base/cleanup.h"
#include "fs/base/thread.h"

enum { MAX_WIDTH = 64 };

struct task {
	pool_task *run;
	void *data;
};

struct pool {
	const char *name;
	uint32_t capacity;
	struct mutex lock; /* over the rest */
	pthread_cond_t wake;
	GQueue tasks;
	bool is_stopped;
	uint32_t width, busy_count, thread_count;
	pthread_t threads[MAX_WIDTH];
};

static void *run_tasks(void *context)
{
	struct pool *pool = context;
	guard(&pool->lock);

	while (!pool->is_stopped || pool->tasks.length) {
		bool is_dropped = pool->is_stopped;

		if (!is_dropped && (!pool->tasks.length || pool->busy_count >= pool->width)) {
			cond_wait(&pool->wake, &pool->lock);
			continue;
		}
		g_autofree struct task *task = g_queue_pop_head(&pool->tasks);

		pool->busy_count++;
		mutex_unlock(&pool->lock);
		task->run(task->data, is_dropped);
		mutex_lock(&pool->lock);
		pool->busy_count--;
	}
	return NULL;
}

struct pool *pool_new(const char *name, uint32_t capacity)
{
	struct pool *pool = g_new(struct pool, 1);

	*pool = (struct pool){ name, capacity, .width = 1 };
	return pool;
}

void pool_stop(struct pool *pool)
{
	mutex_lock(&pool->lock);
	uint32_t count = pool->is_stopped ? 0 : pool->thread_count;

	pool->is_stopped = true;
	pthread_cond_broadcast(&pool->wake);
	mutex_unlock(&pool->lock);
	while (count)
		pthread_join(pool->threads[--count], NULL);
}

void pool_free(struct pool *pool)
{
	pool_stop(pool);
	g_free(pool);
}

void pool_set_width(struct pool *pool, uint32_t width)
{
	guard(&pool->lock);

	pool->width = CLAMP(width, 1, MAX_WIDTH);
}

static bool enqueue(struct pool *pool, const struct task *task, bool soon)
{
	guard(&pool->lock);

	if (pool->is_stopped || pool->tasks.length >= pool->capacity)
		return false;
	(soon ? g_queue_push_head : g_queue_push_tail)(&pool->tasks,
						       g_memdup2(task, sizeof(*task)));
	if (pool->thread_count < MIN(pool->busy_count + pool->tasks.length, pool->width))
		pool->threads[pool->thread_count++] = thread_start(pool->name, run_tasks, pool);
	else
		pthread_cond_signal(&pool->wake);
	return true;
}

void pool_add(struct pool *pool, pool_task *run, void *data, bool soon)
{
	if (!enqueue(pool, &(struct task){ run, data }, soon))
		run(data, true);
}
