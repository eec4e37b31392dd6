/* The commands that need no file of their own. */
#include "fs/maintain/commands.h"

#include "fs/base/clock.h"
#include "fs/maintain/snapshot.h"
#include "fs/maintain/state.h"

int engine_optimize(struct engine *engine, const struct stop *stop,
		    struct last_optimization *outcome, struct failure *why)
{
	auto_maintenance held = maintenance_begin(engine, stop, why);
	int error = held ? engine_optimize_now(engine, true, why) : -ECANCELED;

	guard(&engine->lock);
	*outcome = engine->last_optimization;
	return error;
}

int engine_preview(struct engine *engine, const struct stop *stop,
		   struct preview_row rows[PREVIEW_ROWS], struct failure *why)
{
	auto_maintenance held = maintenance_begin_reading(engine, stop, why);
	owned(snapshot) snapshot = NULL;
	struct answer answer;
	int error =
		held ? snapshot_begin(engine, &engine->job, SNAPSHOT_THOROUGH, 0, &snapshot, why)
		     : -ECANCELED;

	if (error || !snapshot->history->trace.visits->len)
		return error;
	g_autofree uint64_t *bases = file_list_bases(snapshot->survey);

	job_begin_phase(&engine->job, "trying redundancies", PREVIEW_ROWS);
	error = snapshot_optimize(snapshot, (struct task){ TASK_PREVIEW, .file_bases = bases },
				  &answer, why);
	memcpy(rows, answer.rows, sizeof(answer.rows));
	return error ?: PREVIEW_ROWS;
}

int engine_flush(struct engine *engine, struct failure *why)
{
	store_flush(engine->store, NULL);
	return recorder_flush(engine->recorder, why);
}

void engine_set_paused(struct engine *engine, bool is_paused)
{
	recorder_set_paused(engine->recorder, is_paused);
}

int engine_forget(struct engine *engine, const struct stop *stop, struct failure *why)
{
	auto_maintenance held = maintenance_begin(engine, stop, why);

	if (!held)
		return -ECANCELED;
	struct prefetch_setup setup = engine_setup(engine);

	recorder_flush(engine->recorder, NULL);
	int error = catalog_forget(engine->catalog, why);

	if (error && error != -EUCLEAN)
		return error;
	layout_switch(&engine->layouts, engine->store,
		      &(struct next_layout){ { .manifest = manifest_empty() },
					     NULL,
					     &setup,
					     engine->devices.disk_speeds },
		      NULL);
	pins_drop(engine->store, NULL);
	g_autoptr(GPtrArray) paths = store_paths(engine->store);

	for (unsigned i = 0; i < paths->len; i++)
		store_remove(engine->store, paths->pdata[i], true);
	log_forget_folders(engine->store->log);
	store_flush(engine->store, NULL);
	schedule_note_considered(engine, catalog_counts(engine->catalog).last_visit);
	return 0;
}

int engine_set(struct engine *engine, const struct stop *stop, const char *assignments,
	       struct failure *why)
{
	struct settings settings = default_settings;
	/* A bad value is refused at once, without waiting for the maintenance lock. */
	int error = settings_assign(&settings, assignments, why);
	auto_maintenance held = error ? NULL : maintenance_begin(engine, stop, why);

	if (!held)
		return error ?: -ECANCELED;
	settings = engine->settings;
	error = settings_assign(&settings, assignments, why);
	if (error)
		return error;
	bool measures = settings.device == DEVICE_AUTO && engine->settings.device != DEVICE_AUTO;
	bool restarts = settings.interval_ns != engine->settings.interval_ns;

	mutex_lock(&engine->lock);
	engine->settings = settings;
	mutex_unlock(&engine->lock);
	if (restarts)
		schedule_restart(engine);
	if (measures)
		engine_probe_devices(engine, true);
	else
		engine_reconfigure(engine);
	engine_enforce_bounds(engine);
	return 0;
}

int engine_add_history(struct engine *engine, const struct history *history, struct failure *why)
{
	return catalog_add_history(engine->catalog, history, why);
}

int engine_load_history(struct engine *engine, struct history **result, struct failure *why)
{
	recorder_flush(engine->recorder, NULL);
	return catalog_load_history(engine->catalog, result, NULL, why);
}

struct engine_status engine_status(struct engine *engine)
{
	struct engine_status status = {
		.options = engine->options,
		.io = engine->io,
		.layouts = &engine->layouts,
		.waiting = &engine->waiting,
		.progress = &engine->progress,
		.catalog = catalog_counts(engine->catalog),
		.recorder = recorder_status(engine->recorder),
		.memory = memory_budget_status(engine->memory),
		.optimizer_peak_bytes = engine->optimizer_peak_bytes,
		.unconsidered_visits = engine->unconsidered_visits,
		.is_owed = schedule_is_owed(engine),
		.state_is_remote = engine->state_is_remote,
	};

	mutex_lock(&engine->lock);
	status.settings = engine->settings;
	status.devices = engine->devices;
	status.last_optimization = engine->last_optimization;
	status.timer_due_ns = engine->schedule.due_ns;
	status.notes = json_deep_copy(engine->notes);
	mutex_unlock(&engine->lock);
	if (!status.settings.max_size_bytes)
		status.settings.max_size_bytes =
			room_measure(&engine->store->disks, &status.settings).total_bytes;
	status.disk_room_bytes = room_measure(&engine->store->disks,
					      &(struct settings){ .max_size_bytes = UINT64_MAX })
					 .total_bytes;
	checker_describe(engine->checker, &status);
	return status;
}

void engine_set_note(struct engine *engine, const char *name, json_t *value)
{
	guard(&engine->lock);
	json_object_set_new(engine->notes, name, value);
}

struct current_layout *engine_acquire_layout(struct engine *engine)
{
	return layout_acquire(&engine->layouts);
}
