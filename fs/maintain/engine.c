/* Starting and stopping, and taking up what the last mount left. */
#include "fs/maintain/engine.h"

#include <fcntl.h>
#include <inttypes.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/heap.h"
#include "fs/base/io.h"
#include "fs/base/log.h"
#include "fs/base/thread.h"
#include "fs/maintain/optimizer/optimizer.h"
#include "fs/maintain/state.h"
#include "fs/serve/io/metadata.h"

/* Long enough for the daemon of a mount that has just ended to save its last reads. */
#define LOCK_PATIENCE_NS (3 * NS_PER_S)
/* Properties of the catalog. The first names the dataset, for as long as every mount of it has been
 * immutable. The second is set by a migration from a format that did not prove its copies. */
#define VOUCHED "vouched"
#define NEEDS_CHECK "needs check"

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

/* Has all that is stored of each file in the layout follow the file's present status. */
static void compare_stamps(struct engine *engine)
{
	auto_layout layout = layout_acquire(&engine->layouts);
	owned(metadata_walk) walk =
		metadata_walk_new(layout->manifest->files, layout->predictor, NULL);

	while (metadata_walk_advance(walk, engine->dataset))
		continue;
	for (uint32_t file = 0; file < layout->manifest->units->file_count; file++) {
		g_autofree char *path =
			validity_path(&engine->store->validity, layout->manifest, file);
		struct file_status status;

		if (path)
			store_note_status(engine->store, path,
					  dataset_stat(engine->dataset, path, &status) ? NULL
										       : &status,
					  true);
	}
}

/* The promise of `immutable` does not reach back to an ordinary mount, nor over to another dataset.
 * So after one of those, this compares every stamp, once. */
static void vouch_for_dataset(struct engine *engine, bool is_replaced)
{
	json_auto_t *vouched = catalog_property(engine->catalog, VOUCHED);
	uint32_t epoch = dataset_epoch(engine->dataset);
	struct file_status root = { 0 };

	if (!engine->options->immutable && vouched)
		catalog_set_property(engine->catalog, VOUCHED, NULL);
	if (!engine->options->immutable || dataset_is_away(engine->dataset))
		return;
	/* A dataset that is made anew under its old name has another root. */
	dataset_stat(engine->dataset, "", &root);
	g_autofree char *text = g_strdup_printf("%" PRIu64 " %" PRId64 " pins %s", root.stamp.inode,
						root.stamp.ctime_ns, dataset_path(engine->dataset));
	g_autofree char *name = g_compute_checksum_for_string(G_CHECKSUM_SHA256, text, -1);

	if (is_replaced || g_strcmp0(json_string_value(vouched), name)) {
		if (!is_replaced)
			engine_discard_draft(engine);
		compare_stamps(engine);
		int error = pins_check(engine, false, NULL);

		if (error) {
			catalog_set_property(engine->catalog, VOUCHED, NULL);
			log_line(LOG_WARNING,
				 "cannot check the pins, so each open asks the dataset: %s",
				 g_strerror(-error));
			return;
		}
		if (!store_save(engine->store, NULL))
			catalog_set_property(engine->catalog, VOUCHED, json_string(name));
	}
	engine->io->vouched_epoch = epoch;
}

void engine_dataset_replaced(struct engine *engine)
{
	vouch_for_dataset(engine, true);
}

static void doubt_unproven_copies(struct engine *engine, const struct manifest *manifest)
{
	json_auto_t *needs_check = catalog_property(engine->catalog, NEEDS_CHECK);

	for (uint32_t file = 0; needs_check && file < manifest->units->file_count; file++) {
		g_autofree char *path = validity_path(&engine->store->validity, manifest, file);

		if (path)
			store_doubt(engine->store, path, false);
	}
	if (needs_check && !store_save(engine->store, NULL))
		catalog_set_property(engine->catalog, NEEDS_CHECK, NULL);
}

/* Opens the store with the layout that the catalog has, or with none if that is damaged. */
static int open_store(struct engine *engine, struct failure *why)
{
	const struct options *options = engine->options;
	g_autoptr(GArray) amendments = index_rows_new();
	owned(manifest) manifest = NULL;
	owned(workload) predictor = NULL;
	int error = catalog_load_manifest(engine->catalog, &manifest, &predictor, why);

	if (error == -EPROTO)
		return error;
	/* Without its amendments, a manifest may vouch for copies that are known to be wrong. */
	if (manifest && (error = catalog_load_amendments(engine->catalog, amendments, why))) {
		g_clear_pointer(&manifest, manifest_free);
		g_clear_pointer(&predictor, workload_free);
	}
	if (error)
		log_line(LOG_WARNING, "%s; the dataset serves until the next rewrite",
			 why->message);
	manifest = manifest ?: manifest_empty();
	error = store_open(options, manifest, catalog_index_sink(engine->catalog), &engine->store,
			   why);
	if (error)
		return error;
	engine_find_draft(engine, manifest);
	engine->io = dataset_io_new(engine->dataset, engine->store,
				    options->immutable ? INT64_MAX : options->metadata_ttl_ns);
	engine->fetcher =
		fetcher_new(&engine->layouts, engine->io, &options->tuning, !options->immutable);
	engine->memory = memory_budget_new("/proc", engine->io, engine_load_reading_room(engine));
	engine_reconfigure(engine);

	struct prefetch_setup setup = engine_setup(engine);
	struct next_layout first = {
		{ g_steal_pointer(&manifest), .amendments = amendments,
		  .may_renumber = dataset_traits(engine->dataset) & FS_MAY_RENUMBER },
		g_steal_pointer(&predictor),
		&setup,
		engine->devices.disk_speeds,
	};

	return layout_switch(&engine->layouts, engine->store, &first, why);
}

static bool is_on_share(const char *path)
{
	owned(mount_table) table = mount_table_read();
	const struct mount_entry *entry = mount_table_covering(table, path);

	return entry && filesystem_traits(entry->type) & FS_REMOTE;
}

static int open_state(struct engine *engine, struct failure *why)
{
	const char *state = engine->options->state;
	int error = engine->state_lock_fd = lock_state(state, why);

	if (error < 0)
		return error;
	engine->state_is_remote = is_on_share(state);
	if (engine->state_is_remote)
		log_line(LOG_WARNING, "%s: " REMOTE_STATE_ADVICE, state);
	return catalog_open(state, &engine->catalog, why) ?: open_store(engine, why);
}

int engine_start(const struct options *options, const struct dataset *dataset,
		 const char *mountpoint, struct engine **result, struct failure *why)
{
	struct engine *engine = g_new0(struct engine, 1);

	engine->probing.rank = RANK_PROBING;
	engine->options = options;
	engine->dataset = dataset;
	engine->mountpoint = mountpoint;
	engine->settings = options->settings;
	engine->notes = json_object();
	engine->spawner = spawner_new();
	heap_begin_loading();
	int error = open_state(engine, why);

	heap_end_loading();
	if (error) {
		engine_stop(engine);
		return error;
	}
	doubt_unproven_copies(engine, layout_current(&engine->layouts)->manifest);
	engine_enforce_bounds(engine);
	vouch_for_dataset(engine, false);
	engine->recorder = recorder_new(catalog_sink(engine->catalog));
	recorder_set_paused(engine->recorder, !options->record);
	engine->read_path = read_path_new(options, mountpoint, engine->io, &engine->layouts,
					  engine->fetcher, engine->recorder, &engine->waiting);
	memory_budget_start(engine->memory, &engine->layouts);
	if (!options->is_for_jobs)
		read_path_get_ahead(engine->read_path);
	recorder_expect_reader(engine->recorder);
	schedule_load(engine);
	engine_load_last_optimization(engine);
	engine->timer = thread_start("huddle-timer", engine_run_timer, engine);
	engine->checker = checker_start(engine);
	*result = engine;
	return 0;
}

struct read_path *engine_read_path(const struct engine *engine)
{
	return engine->read_path;
}

void engine_begin_job(struct engine *engine, bool is_alone)
{
	recorder_expect_reader(engine->recorder);
	schedule_begin_job(engine, is_alone);
	if (is_alone)
		read_path_get_ahead(engine->read_path);
}

void engine_end_job(struct engine *engine, bool is_alone)
{
	if (is_alone)
		read_path_drop_fetches(engine->read_path);
	schedule_end_job(engine, is_alone);
}

bool engine_is_busy(struct engine *engine)
{
	return schedule_is_busy(engine);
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
	if (engine->read_path) {
		pthread_join(engine->timer, NULL);
		checker_stop(engine->checker);
		recorder_flush(engine->recorder, NULL);
		engine_keep_manifest(engine);
		recorder_free(engine->recorder);
		read_path_free(engine->read_path);
	}
	g_clear_pointer(&engine->found_draft, draft_free);
	if (engine->store) {
		memory_budget_free(engine->memory);
		fetcher_free(engine->fetcher);
		dataset_io_free(engine->io);
		store_free(engine->store);
	}
	g_clear_pointer(&engine->catalog, catalog_free);
	layout_slots_clear(&engine->layouts);
	clear_fd(&engine->state_lock_fd);
	spawner_free(engine->spawner);
	waiting_clear(&engine->waiting);
	json_decref(engine->notes);
	g_free(engine);
}
