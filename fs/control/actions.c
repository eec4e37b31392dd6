#include "fs/control/actions.h"

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/history/exchange.h"
#include "fs/maintain/state.h"

static int optimize(struct engine *engine, struct job *job, void *context, struct failure *why)
{
	struct engine_action *action = context;
	int error = engine_optimize_now(engine, job, true, why);
	guard(&engine->lock);

	say(action, "%s: %s", engine->last_optimization.rewrote ? "rewrote" : "did not rewrite",
	    engine->last_optimization.reason);
	return error;
}

int engine_optimize(struct engine *engine, struct engine_action *action, struct failure *why)
{
	return engine_run(engine, action->stop, optimize, action, why);
}

int engine_flush(struct engine *engine, struct engine_action *action, struct failure *why)
{
	say(action, "saved what has been recorded");
	kept_flush(engine->kept);
	return recorder_flush(engine->server.recorder, why);
}

int engine_pause(struct engine *engine, struct engine_action *action, struct failure *why)
{
	(void)why;
	recorder_set_paused(engine->server.recorder, true);
	say(action, "paused recording and timed optimizing; the store still serves");
	return 0;
}

int engine_resume(struct engine *engine, struct engine_action *action, struct failure *why)
{
	(void)why;
	recorder_set_paused(engine->server.recorder, false);
	say(action, "resumed recording and timed optimizing");
	return 0;
}

static int forget(struct engine *engine, struct job *job, void *context, struct failure *why)
{
	struct prefetch_setup setup = engine_setup(engine);

	(void)job;
	recorder_flush(engine->server.recorder, NULL);
	int error = catalog_forget(engine->catalog, why);

	if (error && error != -EUCLEAN)
		return error;
	rewrite_switch(&engine->current, engine->changes, manifest_empty(), NULL, &setup,
		       engine->devices.disk_speeds);
	kept_remove_all(engine->kept);
	kept_flush(engine->kept);
	engine->considered_visit = catalog_counts(engine->catalog).last_visit;
	say((struct engine_action *)context, "dropped the history and the store");
	return 0;
}

int engine_forget(struct engine *engine, struct engine_action *action, struct failure *why)
{
	return engine_run(engine, action->stop, forget, action, why);
}

static int set(struct engine *engine, struct job *job, void *context, struct failure *why)
{
	struct engine_action *action = context;
	struct settings settings = engine->settings;
	int error = settings_assign(&settings, action->argument, why);

	if (error)
		return error;
	mutex_lock(&engine->lock);
	if (settings.interval_ns != engine->settings.interval_ns)
		engine->timer_due_ns = monotonic_ns() + settings.interval_ns;
	bool measures = settings.device == DEVICE_AUTO && engine->settings.device != DEVICE_AUTO;

	engine->settings = settings;
	mutex_unlock(&engine->lock);
	if (measures)
		engine_probe_devices(engine, job, true);
	else
		engine_reconfigure(engine);
	engine_enforce_bounds(engine);
	say(action, "set until the mount ends");
	return 0;
}

/* A bad value is refused at once, without waiting for the maintenance lock. */
int engine_set(struct engine *engine, struct engine_action *action, struct failure *why)
{
	struct settings trial = default_settings;
	int error = settings_assign(&trial, action->argument, why);

	return error ?: engine_run(engine, action->stop, set, action, why);
}

int engine_import(struct engine *engine, struct engine_action *action, struct failure *why)
{
	owned(history) history = history_new();
	GArray *visits = history->trace.visits;
	uint32_t first_stream = g_random_int();

	if (!g_path_is_absolute(action->argument) ||
	    !g_file_test(action->argument, G_FILE_TEST_IS_REGULAR))
		return fail(why, -EINVAL,
			    "import needs the absolute path of a regular file, not '%s'",
			    action->argument);
	int error = exchange_read_file(history, action->argument, why);

	for (uint32_t i = 0; i < visits->len; i++)
		g_array_index(visits, struct visit, i).stream += first_stream;
	say(action, "imported %u visits to %u requirements", visits->len,
	    trace_requirement_count(&history->trace));
	return error ?: catalog_add_history(engine->catalog, history, why);
}

int engine_export(struct engine *engine, GBytes **text)
{
	owned(history) history = NULL;

	recorder_flush(engine->server.recorder, NULL);
	int error = catalog_load_history(engine->catalog, &history, NULL, NULL);

	if (!error)
		*text = g_string_free_to_bytes(exchange_write(history));
	return error;
}
