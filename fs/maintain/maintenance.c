/* The maintenance lock, and what its holders have in common. */
#include <malloc.h>

#include "fs/base/clock.h"
#include "fs/maintain/rewrite/room.h"
#include "fs/maintain/state.h"

/* A stop cannot wake a waiter, so the waiter asks it this often. */
#define STOP_POLL_NS (20 * NS_PER_MS)
/* A property of the catalog: readers were about while the devices were measured. */
#define PROBE_DISTURBED "probe disturbed"
#define QUIET_TO_PROBE_NS (100 * NS_PER_MS)

static bool is_stopped(void *context)
{
	const struct engine *engine = context;

	return engine->cancelled || engine->must_give_way || stop_requested(engine->callers_stop);
}

struct engine *maintenance_begin_reading(struct engine *engine, const struct stop *stop,
					 struct failure *why)
{
	guard(&engine->lock);
	while (engine->is_maintaining && !engine->cancelled && !stop_requested(stop)) {
		if (stop && engine->schedule.is_running)
			engine->must_give_way = true;
		cond_wait_until(&engine->changed, &engine->lock, monotonic_ns() + STOP_POLL_NS);
	}
	if (engine->is_maintaining || engine->cancelled || stop_requested(stop)) {
		fail(why, -ECANCELED, "cancelled");
		return NULL;
	}
	engine->is_maintaining = true;
	engine->must_give_way = false;
	engine->callers_stop = stop;
	engine->stop = (struct stop){ is_stopped, engine };
	engine->job = (struct job){ &engine->stop, engine->recorder, &engine->progress,
				    .step_began_ns = monotonic_ns(), .memory = engine->memory };
	return engine;
}

struct engine *maintenance_begin(struct engine *engine, const struct stop *stop,
				 struct failure *why)
{
	struct engine *held = maintenance_begin_reading(engine, stop, why);

	if (held && stop)
		engine_discard_draft(engine);
	return held;
}

void maintenance_end(struct engine **held)
{
	struct engine *engine = *held;

	if (!engine)
		return;
	engine_keep_manifest(engine);
	if (!engine->cancelled) {
		engine_share_room(engine);
		malloc_trim(0);
	}
	guard(&engine->lock);
	engine->progress.name = NULL;
	engine->is_maintaining = false;
	pthread_cond_broadcast(&engine->changed);
}

bool engine_sleep(struct engine *engine, int64_t duration_ns)
{
	int64_t due_ns = monotonic_ns() + duration_ns;

	guard(&engine->lock);
	for (unsigned count = engine->alert_count;
	     !engine->cancelled && count == engine->alert_count && monotonic_ns() < due_ns;)
		cond_wait_until(&engine->changed, &engine->lock, due_ns);
	return !engine->cancelled;
}

static bool knows_devices(const struct devices *devices)
{
	return devices->one_device || (devices->knows_dataset && devices->knows_disks);
}

/* It is taken to be, until the devices are known. */
static bool store_is_faster(const struct engine *engine)
{
	return engine->settings.keep == KEEP_ALWAYS || !knows_devices(&engine->devices) ||
	       devices_favour_store(&engine->devices, &engine->store->disks);
}

static enum keeping keeping_of(const struct engine *engine)
{
	enum keep_mode mode = engine->settings.keep;

	if (mode == KEEP_NEVER || !engine->options->rewrite || !store_is_faster(engine))
		return KEEPING_OFF;
	return mode == KEEP_ALWAYS || knows_devices(&engine->devices) ? KEEPING_ON
								      : KEEPING_IF_SLOW;
}

struct prefetch_setup engine_setup(const struct engine *engine)
{
	struct prefetch_setup setup = devices_setup(&engine->devices, &engine->store->disks);

	setup_set_memory(&setup, memory_budget_status(engine->memory).shares);
	setup.may_populate = engine->options->populate;
	setup.keeps = keeping_of(engine) == KEEPING_ON &&
		      !(dataset_traits(engine->dataset) & FS_UNPROVEN);
	setup.tuning = &engine->options->tuning;
	return setup;
}

void engine_reconfigure(struct engine *engine)
{
	struct devices devices =
		devices_load(engine->catalog, engine->options, engine->settings.device,
			     engine->dataset, &engine->store->disks);
	struct current_layout *layout = layout_current(&engine->layouts);

	mutex_lock(&engine->lock);
	engine->devices = devices;
	mutex_unlock(&engine->lock);
	memory_budget_set_ceiling(engine->memory, engine->settings.cache_bytes);
	struct prefetch_setup setup = engine_setup(engine);

	/* At the mount, the first layout is still to come. */
	if (layout) {
		prefetcher_configure(layout->prefetcher, &setup);
		generation_set_speeds(layout->generation, devices.disk_speeds);
	}
	dataset_io_configure(engine->io, &setup, keeping_of(engine), store_is_faster(engine));
	engine->io->budget.fill_bound_bytes = engine->settings.fill_bytes;
	fetcher_configure(engine->fetcher, &setup);
}

void engine_probe_devices(struct engine *engine, bool afresh)
{
	const struct devices *devices = &engine->devices;
	struct job *job = &engine->job;

	if (engine->settings.device != DEVICE_AUTO ||
	    (!afresh && devices->knows_dataset && devices->knows_disks))
		return;
	job_begin_phase(job, "measuring the disks", 0);
	while (!mutex_try(&engine->probing)) {
		if (stop_requested(job->stop))
			return;
		sleep_ns(NS_PER_MS);
	}
	json_auto_t *was_disturbed = catalog_property(engine->catalog, PROBE_DISTURBED);
	int64_t last_read_ns = recorder_status(engine->recorder).last_read_ns;

	/* It is set first, since the daemon may end at any point. */
	catalog_set_property(engine->catalog, PROBE_DISTURBED, json_true());
	if (afresh || !devices->knows_dataset)
		devices_probe_dataset(engine->catalog, engine->dataset, job);
	if (afresh || !devices->knows_disks)
		devices_probe_disks(engine->catalog, engine->dataset, &engine->store->disks, job);
	mutex_unlock(&engine->probing);
	if (last_read_ns == recorder_status(engine->recorder).last_read_ns &&
	    !stop_requested(job->stop) && (afresh || !was_disturbed))
		catalog_set_property(engine->catalog, PROBE_DISTURBED, NULL);
	engine_reconfigure(engine);
}

/* Beside one reader, a rotating disk seems half as quick, and seems not to take turns. */
bool engine_should_probe_again(struct engine *engine)
{
	json_auto_t *disturbed = catalog_property(engine->catalog, PROBE_DISTURBED);

	return disturbed && engine_sleep(engine, QUIET_TO_PROBE_NS) &&
	       monotonic_ns() - recorder_status(engine->recorder).last_read_ns >= QUIET_TO_PROBE_NS;
}

void engine_share_room(struct engine *engine)
{
	struct store *store = engine->store;
	const struct current_layout *layout = layout_current(&engine->layouts);
	struct room room = room_measure(&store->disks, &engine->settings);
	struct room for_layout =
		room_less_pins(room, &store->disks, log_reserved_bytes(store->log));

	room_give_rest(&room, &store->disks, store->log, NONE, 0);
	store->lacks_room = layout->generation->needs_repair ||
			    store_map_bytes(layout->manifest->map) + 2 * USUAL_UNIT_BYTES >=
				    room_for_copies(&for_layout) / 10 * 9;
}

void engine_enforce_bounds(struct engine *engine)
{
	room_enforce(layout_current(&engine->layouts)->generation, &engine->settings,
		     log_reserved_bytes(engine->store->log));
	engine_share_room(engine);
}

void engine_keep_manifest(struct engine *engine)
{
	const struct current_layout *layout = layout_current(&engine->layouts);
	uint64_t number = layout->manifest->number;

	if (number && number != catalog_counts(engine->catalog).generation &&
	    !catalog_save_manifest(engine->catalog, layout->manifest, layout->predictor, NULL))
		store_resave_amendments(engine->store);
	store_save(engine->store, NULL);
}
