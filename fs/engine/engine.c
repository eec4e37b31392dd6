/* Starting and stopping. */
#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/heap.h"
#include "fs/base/lock.h"
#include "fs/base/thread.h"
#include "fs/engine/checker.h"
#include "fs/engine/resume.h"
#include "fs/engine/state.h"

/* Long enough for the daemon of a mount that has just ended to save its last reads. */
#define LOCK_PATIENCE_NS (3 * NS_PER_S)

/* An engine that the optimizer's thread may still be using, where a leak checker will find it. */
static struct engine *volatile left_to_the_exit;

static int lock_state(const char *state, struct failure *why)
{
	g_autofree char *path = g_build_filename(state, "lock", NULL);

	if (g_mkdir_with_parents(state, 0700))
		return fail_errno(why, -errno, "cannot create the state folder %s", state);
	auto_fd fd =
		access(state, W_OK | X_OK) ? -1 : open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);

	if (fd < 0)
		return fail_errno(why, -errno, "cannot write to the state folder %s", state);
	int error = lock_patiently(fd, LOCK_PATIENCE_NS);

	if (error == -EWOULDBLOCK)
		return fail(why, -EBUSY, "the state folder %s is in use by another mount", state);
	return error ? fail_errno(why, error, "cannot lock %s", path) : steal_fd(&fd);
}

struct planner_setup engine_setup(const struct engine *engine)
{
	struct planner_setup setup =
		devices_setup(&engine->devices, engine->store, engine->settings.cache_bytes);

	setup.may_push = engine->options->push;
	return setup;
}

static void load_devices(struct engine *engine)
{
	struct devices devices =
		devices_load(engine->catalog, engine->options, engine->settings.device,
			     engine->dataset, engine->store);
	guard(&engine->lock);

	engine->devices = devices;
}

void engine_reconfigure(struct engine *engine)
{
	load_devices(engine);
	struct planner_setup setup = engine_setup(engine);

	generation_configure(current_peek(&engine->current), &setup, engine->devices.disk_speeds);
	fetcher_configure(engine->server.fetcher, &setup);
}

int engine_save_amendments(struct engine *engine, struct failure *why)
{
	guard(&engine->amending);
	auto_slot slot = current_acquire(&engine->current);
	struct validity *validity = slot->generation->validity;
	g_autoptr(GArray) amendments = validity_take_amendments(validity);
	int error = amendments->len ? catalog_save_amendments(engine->catalog,
							      slot->generation->manifest->number,
							      amendments, why)
				    : 0;

	if (error)
		validity_mark_unsaved(validity, amendments);
	return error;
}

void engine_keep_manifest(struct engine *engine)
{
	struct generation *generation = current_peek(&engine->current);
	const struct manifest *manifest = generation->manifest;

	if (manifest->number && manifest->number != catalog_counts(engine->catalog).generation &&
	    !catalog_save_manifest(engine->catalog, manifest, NULL))
		validity_mark_unsaved(generation->validity, NULL);
	engine_save_amendments(engine, NULL);
}

static int start_serving(struct engine *engine, const char *mountpoint, struct failure *why)
{
	struct manifest *manifest;
	g_autoptr(GArray) amendments = amendments_new();
	int error = resume_manifest(engine->catalog, &manifest, amendments, why);

	if (error)
		return error;
	load_devices(engine);
	struct planner_setup setup = engine_setup(engine);
	struct generation *generation =
		generation_new(manifest, engine->store, &setup, engine->devices.disk_speeds);

	engine->store->errors += validity_amend(generation->validity, amendments);
	current_switch(&engine->current, generation);
	error = generation_sweep(generation, why);
	if (error)
		return error;
	room_enforce(generation, &engine->settings);
	engine->considered_visit = manifest->last_visit;
	engine->server = (struct server){
		.dataset = engine->dataset,
		.current = &engine->current,
		.recorder = recorder_new(engine->catalog),
		.fetcher = fetcher_new(&engine->current, engine->store, engine->dataset,
				       !engine->options->immutable),
		.pusher = pusher_new(mountpoint),
		.watch_phase = g_random_int(),
		.immutable = engine->options->immutable,
		.vouched_epoch = NONE,
	};
	resume_vouching(engine, false);
	fetcher_configure(engine->server.fetcher, &setup);
	recorder_set_paused(engine->server.recorder, !engine->options->record);
	return 0;
}

static int open_parts(struct engine *engine, const char *mountpoint, struct failure *why)
{
	int error = engine->state_lock_fd = lock_state(engine->options->state, why);

	if (error < 0)
		return error;
	error = catalog_open(engine->options->state, &engine->catalog, why);
	error = error ?: store_open(engine->options, &engine->store, why);
	return error ?: start_serving(engine, mountpoint, why);
}

int engine_start(const struct options *options, const struct dataset *dataset,
		 const char *mountpoint, struct engine **result, struct failure *why)
{
	struct engine *engine = g_new0(struct engine, 1);

	engine->options = options;
	engine->dataset = dataset;
	engine->settings = options->settings;
	engine->timer_due_ns = monotonic_ns() + engine->settings.interval_ns;
	engine->changes = changes_new(&engine->current);
	pthread_mutex_init(&engine->amending, NULL);
	pthread_mutex_init(&engine->lock, NULL);
	pthread_cond_init(&engine->changed, NULL);
	heap_begin_loading();
	int error = open_parts(engine, mountpoint, why);

	heap_end_loading();
	if (error) {
		engine_stop(engine);
		return error;
	}
	server_get_ahead(&engine->server);
	engine_load_last_optimization(engine);
	engine->timer = thread_start("huddle-timer", engine_run_timer, engine);
	engine->checker = checker_start(engine);
	*result = engine;
	return 0;
}

void engine_cancel(struct engine *engine)
{
	engine->cancelled = true;
}

void engine_stop(struct engine *engine)
{
	pthread_mutex_lock(&engine->lock);
	engine->cancelled = true;
	pthread_cond_broadcast(&engine->changed);
	pthread_mutex_unlock(&engine->lock);
	if (engine->server.recorder) { /* it has started */
		pthread_join(engine->timer, NULL);
		checker_stop(engine->checker);
		recorder_free(engine->server.recorder);
		engine_keep_manifest(engine);
	}
	g_clear_pointer(&engine->catalog, catalog_free);
	g_clear_pointer(&engine->server.pusher, pusher_free);
	g_clear_pointer(&engine->server.fetcher, fetcher_free);
	if (current_peek(&engine->current) && !engine->abandoned_study)
		generation_free(current_peek(&engine->current));
	g_clear_pointer(&engine->store, store_free);
	clear_fd(&engine->state_lock_fd);
	if (engine->abandoned_study) {
		left_to_the_exit = engine;
		return;
	}
	changes_free(engine->changes);
	json_decref(engine->last_command);
	json_decref(engine->preview);
	pthread_cond_destroy(&engine->changed);
	pthread_mutex_destroy(&engine->lock);
	g_free(engine);
}
