/* Taking turns at long work, and the timer that starts some. */
#include <malloc.h>

#include "fs/base/cleanup.h"
#include "fs/engine/state.h"

struct turn {
	struct engine *engine;
	const struct stop *callers_stop;
};

static bool is_stopped(void *context)
{
	const struct turn *turn = context;

	return turn->engine->cancelled || stop_requested(turn->callers_stop);
}

static bool take_turn(struct turn *turn)
{
	struct engine *engine = turn->engine;
	guard(&engine->lock);

	while (engine->turn_taken && !is_stopped(turn))
		cond_wait_until(&engine->changed, &engine->lock, monotonic_ns() + STOP_POLL_NS);
	return !is_stopped(turn) && (engine->turn_taken = true);
}

static void give_up_turn(struct engine *engine)
{
	guard(&engine->lock);

	engine->progress.name = NULL;
	engine->turn_taken = false;
	pthread_cond_broadcast(&engine->changed);
}

int engine_run(struct engine *engine, const struct stop *stop,
	       int (*work)(struct engine *engine, struct job *job, void *context,
			   struct failure *why),
	       void *context, struct failure *why)
{
	struct turn turn = { engine, stop };

	if (!take_turn(&turn))
		return fail(why, -ECANCELED, "cancelled");
	struct job job = { &(struct stop){ is_stopped, &turn }, engine->server.recorder,
			   &engine->progress, monotonic_ns() };
	int error = work(engine, &job, context, why);

	engine_keep_manifest(engine);
	if (!engine->cancelled)
		malloc_trim(0);
	give_up_turn(engine);
	return error;
}

static int measure_devices(struct engine *engine, struct job *job, void *unused,
			   struct failure *why)
{
	(void)unused;
	if (engine->devices.complete)
		return 0;
	job_begin_phase(job, "measuring the disks", 0);
	devices_measure(engine->catalog, engine->dataset, engine->store, job);
	engine_reconfigure(engine);
	return job_check(job, why);
}

static int optimize_if_new(struct engine *engine, struct job *job, void *unused,
			   struct failure *why)
{
	struct generation *generation = current_peek(&engine->current);

	(void)unused;
	recorder_flush(engine->server.recorder, NULL);
	generation_check_files(generation);
	if (catalog_counts(engine->catalog).last_visit == engine->considered_visit &&
	    !generation->needs_repair &&
	    validity_loss_count(generation->validity) == generation->considered_losses)
		return 0;
	return engine_optimize_now(engine, job, false, why);
}

static bool wait_until_due(struct engine *engine)
{
	guard(&engine->lock);

	while (!engine->cancelled) {
		if (!engine->settings.interval_ns)
			pthread_cond_wait(&engine->changed, &engine->lock);
		else if (monotonic_ns() < engine->timer_due_ns)
			cond_wait_until(&engine->changed, &engine->lock, engine->timer_due_ns);
		else
			return true;
	}
	return false;
}

static bool lacks_measurements(struct engine *engine)
{
	guard(&engine->lock);

	return !engine->devices.complete;
}

void *engine_run_timer(void *context)
{
	struct engine *engine = context;
	struct failure why;

	if (lacks_measurements(engine))
		engine_run(engine, NULL, measure_devices, NULL, &why);
	while (wait_until_due(engine)) {
		if (!recorder_status(engine->server.recorder).paused)
			engine_run(engine, NULL, optimize_if_new, NULL, &why);
		guard(&engine->lock);

		engine->timer_due_ns = monotonic_ns() + engine->settings.interval_ns;
	}
	return NULL;
}
