/* The maintenance lock, and waiting in the background. */
#include <malloc.h>

#include "fs/base/cleanup.h"
#include "fs/maintain/state.h"

/* A stop cannot wake a waiter, so the waiter asks it this often. */
#define STOP_POLL_NS (20 * NS_PER_MS)

struct waiter {
	struct engine *engine;
	const struct stop *callers_stop;
};

static bool is_stopped(void *context)
{
	const struct waiter *waiter = context;

	return waiter->engine->cancelled || stop_requested(waiter->callers_stop);
}

static bool lock_maintenance(struct waiter *waiter)
{
	struct engine *engine = waiter->engine;
	guard(&engine->lock);

	while (engine->is_maintaining && !is_stopped(waiter))
		cond_wait_until(&engine->changed, &engine->lock, monotonic_ns() + STOP_POLL_NS);
	return !is_stopped(waiter) && (engine->is_maintaining = true);
}

static void unlock_maintenance(struct engine *engine)
{
	guard(&engine->lock);

	engine->progress.name = NULL;
	engine->is_maintaining = false;
	pthread_cond_broadcast(&engine->changed);
}

int engine_run(struct engine *engine, const struct stop *stop,
	       int (*work)(struct engine *engine, struct job *job, void *context,
			   struct failure *why),
	       void *context, struct failure *why)
{
	struct waiter waiter = { engine, stop };

	if (!lock_maintenance(&waiter))
		return fail(why, -ECANCELED, "cancelled");
	struct job job = { &(struct stop){ is_stopped, &waiter }, engine->server.recorder,
			   &engine->progress, monotonic_ns() };
	int error = work(engine, &job, context, why);

	engine_keep_manifest(engine);
	if (!engine->cancelled) {
		engine_share_room(engine);
		malloc_trim(0);
	}
	unlock_maintenance(engine);
	return error;
}

bool engine_sleep(struct engine *engine, int64_t duration_ns)
{
	int64_t due_ns = monotonic_ns() + duration_ns;
	guard(&engine->lock);

	while (!engine->cancelled && monotonic_ns() < due_ns)
		cond_wait_until(&engine->changed, &engine->lock, due_ns);
	return !engine->cancelled;
}
