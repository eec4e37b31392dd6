/* Starting and stopping. */
#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/heap.h"
#include "fs/base/lock.h"
#include "fs/base/log.h"
#include "fs/base/thread.h"
#include "fs/maintain/checker.h"
#include "fs/maintain/optimizer/spawner.h"
#include "fs/maintain/resume.h"
#include "fs/maintain/state.h"

/* Long enough for the daemon of a mount that has just ended to save its last reads. */
#define LOCK_PATIENCE_NS (3 * NS_PER_S)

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

static bool knows_devices(const struct devices *devices)
{
	return devices->one_device || (devices->knows_dataset && devices->knows_disks);
}

/* It is taken to be, until the devices are known. */
static bool store_is_faster(const struct engine *engine)
{
	return engine->settings.keep == KEEP_ALWAYS || !knows_devices(&engine->devices) ||
	       devices_favour_store(&engine->devices, engine->store);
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
	struct prefetch_setup setup =
		devices_setup(&engine->devices, engine->store, engine->settings.cache_bytes);

	setup.may_populate = engine->options->populate;
	setup.keeps = keeping_of(engine) == KEEPING_ON &&
		      !(dataset_traits(engine->dataset) & FS_UNPROVEN);
	setup.tuning = &engine->options->tuning;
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

static void configure_serving(struct engine *engine, const struct prefetch_setup *setup)
{
	keeper_configure(engine->server.keeper, setup, keeping_of(engine), store_is_faster(engine));
	fetcher_configure(engine->server.fetcher, setup);
	fill_set_bound(engine->server.fill, engine->settings.fill_bytes);
}

void engine_reconfigure(struct engine *engine)
{
	load_devices(engine);
	struct prefetch_setup setup = engine_setup(engine);

	prefetcher_configure(current_service(&engine->current)->prefetcher, &setup);
	generation_set_speeds(current_generation(&engine->current), engine->devices.disk_speeds);
	configure_serving(engine, &setup);
}

void engine_probe_devices(struct engine *engine, struct job *job, bool afresh)
{
	const struct devices *devices = &engine->devices;

	if (engine->settings.device != DEVICE_AUTO ||
	    (!afresh && devices->knows_dataset && devices->knows_disks))
		return;
	job_begin_phase(job, "measuring the disks", 0);
	while (!mutex_try(&engine->probing)) {
		if (stop_requested(job->stop))
			return;
		sleep_ns(NS_PER_MS);
	}
	if (afresh || !devices->knows_dataset)
		devices_probe_dataset(engine->catalog, engine->dataset, job);
	if (afresh || !devices->knows_disks)
		devices_probe_disks(engine->catalog, engine->dataset, engine->store, job);
	mutex_unlock(&engine->probing);
	engine_reconfigure(engine);
}

void engine_share_room(struct engine *engine)
{
	struct room room = room_measure(engine->store, &engine->settings);
	struct room for_layout =
		room_less_pins(room, engine->store, kept_size(engine->kept).pinned_bytes);
	uint64_t stored_bytes =
		store_map_bytes(current_generation(&engine->current)->manifest->map);

	room_give_rest(&room, engine->store, engine->kept, NONE, 0);
	engine->server.lacks_room =
		current_generation(&engine->current)->needs_repair ||
		stored_bytes + 2 * USUAL_UNIT_BYTES >= room_for_copies(&for_layout) / 10 * 9;
}

void engine_enforce_bounds(struct engine *engine)
{
	room_enforce(current_generation(&engine->current), &engine->settings,
		     kept_size(engine->kept).pinned_bytes);
	engine_share_room(engine);
}

int engine_save_amendments(struct engine *engine, struct failure *why)
{
	guard(&engine->amending);
	auto_slot slot = current_acquire(&engine->current);
	struct validity *validity = slot->service->generation->validity;
	g_autoptr(GArray) amendments = validity_take_amendments(validity);
	int error = amendments->len
			    ? catalog_save_amendments(engine->catalog,
						      slot->service->generation->manifest->number,
						      amendments, why)
			    : 0;

	if (error)
		validity_mark_unsaved(validity, amendments);
	return error;
}

void engine_keep_manifest(struct engine *engine)
{
	struct generation *generation = current_generation(&engine->current);
	const struct manifest *manifest = generation->manifest;

	if (manifest->number && manifest->number != catalog_counts(engine->catalog).generation &&
	    !catalog_save_manifest(engine->catalog, manifest,
				   current_service(&engine->current)->predictor, NULL))
		validity_mark_unsaved(generation->validity, NULL);
	engine_save_amendments(engine, NULL);
}

static GHashTable *known_segment_ids(const struct manifest *manifest, const GArray *kept_rows)
{
	GHashTable *ids = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);

	for (uint32_t s = 0; s < manifest->map->segment_count; s++)
		g_hash_table_add(ids, g_memdup2(&manifest->segments[s].id, sizeof(uint64_t)));
	for (unsigned i = 0; i < kept_rows->len; i++) {
		const struct kept_row *row = &g_array_index(kept_rows, struct kept_row, i);

		if (kept_row_is_segment(row))
			g_hash_table_add(ids, g_memdup2(&row->id, sizeof(row->id)));
	}
	return ids;
}

static int start_serving(struct engine *engine, const char *mountpoint, struct failure *why)
{
	struct manifest *manifest;
	struct workload *predictor;
	g_autoptr(GArray) amendments = amendments_new();
	int error = resume_manifest(engine->catalog, &manifest, &predictor, amendments, why);

	if (error)
		return error;
	g_autoptr(GArray) kept_rows = catalog_load_kept(engine->catalog);

	error = store_open(engine->options, known_segment_ids(manifest, kept_rows), &engine->store,
			   why);
	if (error) {
		g_clear_pointer(&predictor, workload_free);
		manifest_free(manifest);
		return error;
	}
	load_devices(engine);
	struct prefetch_setup setup = engine_setup(engine);
	struct generation *generation =
		generation_new(manifest, engine->store, engine->devices.disk_speeds);

	engine->store->errors += validity_amend(generation->validity, amendments);
	current_switch(&engine->current, service_new(generation, predictor, &setup));
	error = generation_remove_orphans(generation, why);
	if (error)
		return error;
	engine->kept = kept_new(engine->store, kept_rows, catalog_kept_sink(engine->catalog));
	engine->considered_visit = manifest->last_visit;
	engine->server = (struct server){
		.dataset = engine->dataset,
		.current = &engine->current,
		.immutable = engine->options->immutable,
		.has_metadata_ttl = engine->options->metadata_ttl_ns || engine->options->immutable,
	};
	server_start(&engine->server, catalog_sink(engine->catalog), engine->kept, mountpoint,
		     &engine->options->tuning);
	configure_serving(engine, &setup);
	resume_doubting(engine, generation);
	engine_enforce_bounds(engine);
	resume_vouching(engine, false);
	recorder_set_paused(engine->server.recorder, !engine->options->record);
	return 0;
}

static bool is_on_share(const char *path)
{
	owned(mount_table) table = mount_table_read();
	const struct mount_entry *entry = mount_table_covering(table, path);

	return entry && filesystem_traits(entry->type) & FS_REMOTE;
}

static int open_parts(struct engine *engine, const char *mountpoint, struct failure *why)
{
	int error = engine->state_lock_fd = lock_state(engine->options->state, why);

	if (error < 0)
		return error;
	engine->state_is_remote = is_on_share(engine->options->state);
	if (engine->state_is_remote)
		log_line(LOG_WARNING, "%s: " REMOTE_STATE_ADVICE, engine->options->state);
	return catalog_open(engine->options->state, &engine->catalog, why)
		       ?: start_serving(engine, mountpoint, why);
}

int engine_start(const struct options *options, const struct dataset *dataset,
		 const char *mountpoint, struct engine **result, struct failure *why)
{
	struct engine *engine = g_new0(struct engine, 1);

	engine->options = options;
	engine->dataset = dataset;
	engine->settings = options->settings;
	engine->timer_due_ns = monotonic_ns() + engine->settings.interval_ns;
	engine->spawner = spawner_new();
	engine->changes = changes_new(&engine->current);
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
	mutex_lock(&engine->lock);
	engine->cancelled = true;
	pthread_cond_broadcast(&engine->changed);
	mutex_unlock(&engine->lock);
	if (engine->server.recorder) { /* it has started */
		pthread_join(engine->timer, NULL);
		checker_stop(engine->checker);
		recorder_flush(engine->server.recorder, NULL);
		engine_keep_manifest(engine);
		server_stop(&engine->server);
		kept_free(engine->kept);
	}
	g_clear_pointer(&engine->catalog, catalog_free);
	if (current_service(&engine->current))
		service_free(current_service(&engine->current));
	g_clear_pointer(&engine->store, store_free);
	clear_fd(&engine->state_lock_fd);
	changes_free(engine->changes);
	spawner_free(engine->spawner);
	json_decref(engine->last_command);
	json_decref(engine->preview);
	g_free(engine);
}
