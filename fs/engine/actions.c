#include "fs/engine/actions.h"

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/engine/checker.h"
#include "fs/exchange/exchange.h"
#include "fs/rewrite/verify.h"

#define say(action, ...) g_snprintf((action)->result, sizeof((action)->result), __VA_ARGS__)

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
	return recorder_flush(engine->server.recorder, why);
}

/* A manifest that is damaged is saved again from the one being served. */
static int verify_catalog(struct catalog *catalog, const struct manifest *served,
			  struct failure *why)
{
	owned(manifest) saved = NULL;
	int error = catalog_verify(catalog, why);

	if (error || !served->number)
		return error;
	error = catalog_load_manifest(catalog, &saved, why);
	if (error == -EUCLEAN && !catalog_save_manifest(catalog, served, NULL))
		return fail(why, error,
			    "the store's manifest was damaged, and has been saved again");
	return error;
}

struct comparison {
	uint32_t changed_count, busy_count; /* of files */
	uint64_t retired_bytes;
};

static int compare_with_dataset(struct engine *engine, struct job *job, struct comparison *result,
				struct failure *why)
{
	struct generation *generation = current_peek(&engine->current);
	const struct manifest *manifest = generation->manifest;
	const uint32_t *first = manifest->workload->first_unit;
	struct checking checking = engine_checking(engine, generation, job);
	uint64_t dead_bytes = generation_size(generation).dead_bytes;
	int error = 0;

	job_begin_phase(job, "comparing with the dataset",
			store_map_unique_bytes(manifest->map, manifest->workload));
	for (uint32_t file = 0; !error && file < manifest->workload->file_count; file++) {
		struct unit_run all = { first[file], first[file + 1] };
		int outcome = all.first < all.end ? check_file(&checking, file, all) : 0;

		result->changed_count += outcome > 0;
		result->busy_count += outcome == -EAGAIN;
		if (outcome < 0 && outcome != -EAGAIN)
			error = fail_errno(why, outcome, "cannot compare %s/%s with its copies",
					   dataset_path(engine->dataset),
					   validity_record(generation->validity, file).path);
	}
	result->retired_bytes =
		MAX(generation_size(generation).dead_bytes, dead_bytes) - dead_bytes;
	return error ?: engine_save_amendments(engine, why);
}

static void say_comparison(struct engine_action *action, const struct comparison *comparison)
{
	g_autoptr(GString) text = g_string_new(action->result);
	g_autofree char *size =
		g_format_size_full(comparison->retired_bytes, G_FORMAT_SIZE_IEC_UNITS);

	if (comparison->retired_bytes)
		g_string_append_printf(text, "; retired %s of copies that differ from the dataset",
				       size);
	else
		g_string_append(text, "; no copy in use differs from the dataset");
	if (comparison->changed_count)
		g_string_append_printf(text, "; files that had changed unseen: %u",
				       comparison->changed_count);
	if (comparison->busy_count)
		g_string_append_printf(text,
				       "; files being written, whose copies are not in use: %u",
				       comparison->busy_count);
	say(action, "%s", text->str);
}

static int verify(struct engine *engine, struct job *job, void *context, struct failure *why)
{
	struct engine_action *action = context;
	struct generation *generation = current_peek(&engine->current);
	uint32_t count = generation->manifest->map->segment_count;

	generation_check_files(generation);
	int damaged = verify_store(generation, job, why);

	if (damaged < 0)
		return damaged;
	struct comparison comparison = { 0 };
	int error = verify_catalog(engine->catalog, generation->manifest, why);

	if (!error && *action->argument)
		error = compare_with_dataset(engine, job, &comparison, why);
	if (damaged)
		return fail(why, -EIO,
			    "%d of %u segments are damaged or missing: optimize repairs them",
			    damaged, count);
	say(action, "the catalog and %u segment%s are sound", count, count == 1 ? "" : "s");
	if (*action->argument)
		say_comparison(action, &comparison);
	return error;
}

int engine_verify(struct engine *engine, struct engine_action *action, struct failure *why)
{
	return engine_run(engine, action->stop, verify, action, why);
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
	struct planner_setup setup = engine_setup(engine);

	(void)job;
	recorder_flush(engine->server.recorder, NULL);
	int error = catalog_forget(engine->catalog, why);

	if (error && error != -EUCLEAN)
		return error;
	rewrite_switch(&engine->current, engine->changes, manifest_empty(), &setup,
		       engine->devices.disk_speeds);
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
	pthread_mutex_lock(&engine->lock);
	if (settings.interval_ns != engine->settings.interval_ns)
		engine->timer_due_ns = monotonic_ns() + settings.interval_ns;
	bool measures = settings.device == DEVICE_AUTO && engine->settings.device != DEVICE_AUTO;

	engine->settings = settings;
	pthread_mutex_unlock(&engine->lock);
	if (measures)
		devices_measure(engine->catalog, engine->dataset, engine->store, job);
	engine_reconfigure(engine);
	room_enforce(current_peek(&engine->current), &settings);
	say(action, "set until the mount ends");
	return 0;
}

/* A bad value is refused at once, without waiting for the turn. */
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
