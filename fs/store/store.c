/* The life of the store, its thread, and the layouts that are attached to it. */
#include "fs/store/store.h"

#include "fs/base/clock.h"
#include "fs/base/thread.h"
#include "fs/store/log/state.h"

#define TICK_NS (250 * NS_PER_MS)
#define DROP_SERVED_EVERY_NS NS_PER_S
#define SAVE_EVERY_NS (2 * NS_PER_S)
#define SAVE_USES_EVERY_NS (60 * NS_PER_S)
/* An unmount writes what is left for no longer than this. */
#define LAST_WRITES_NS NS_PER_S

/* The log's rows and the layout's amendments go in one transaction, so that no crash leaves a
 * rename in one of them alone. Needs both of the log's locks, and gives up the second for a while.
 */
static int save_index(struct store *store, bool with_uses, struct failure *why)
{
	struct log *log = store->log;
	g_autoptr(GArray) log_rows = index_rows_new();
	g_autoptr(GArray) amendments = index_rows_new();

	log_sync(log);
	log_take_rows(log, with_uses, log_rows);
	const struct manifest *manifest = store->validity.manifest;
	uint64_t generation = manifest ? manifest->number : 0;

	/* Generation 0 is never saved. */
	if (generation)
		validity_take_amendments(&store->validity, amendments);
	struct index_update update = { log_rows, amendments, amendments->len ? generation : 0,
				       log->must_save || amendments->len };

	log->must_save = false;
	if (!log_rows->len && !amendments->len)
		return 0;
	mutex_unlock(log->lock);
	int error = store->sink.save(store->sink.context, &update, why);

	mutex_lock(log->lock);
	if (error && error != -ESTALE && log_rows->len)
		log_put_back_rows(log, log_rows);
	if (error)
		validity_put_back_amendments(&store->validity);
	return error;
}

int store_save(struct store *store, struct failure *why)
{
	guard(&store->log->writing);
	guard(&store->files.lock);
	return save_index(store, false, why);
}

void store_resave_amendments(struct store *store)
{
	guard(&store->files.lock);
	validity_put_back_amendments(&store->validity);
}

static int flush(struct store *store, int64_t deadline_ns, struct failure *why)
{
	guard(&store->log->writing);
	guard(&store->files.lock);
	log_write_arrived(store->log, deadline_ns);
	while (!store->is_stopping && log_clean(store->log))
		continue;
	return save_index(store, true, why);
}

int store_flush(struct store *store, struct failure *why)
{
	return flush(store, INT64_MAX, why);
}

static bool await_turn(struct store *store)
{
	guard(&store->files.lock);
	if (!store->is_stopping && !store->log->must_save && !log_first_arrived(store->log))
		cond_wait_until(&store->log->wake, &store->files.lock, monotonic_ns() + TICK_NS);
	return !store->is_stopping;
}

/* Takes extents from memory to the log, saves the index, and frees what is no longer needed. */
static void *run_store(void *context)
{
	struct store *store = context;
	const struct validity *validity = &store->validity;
	struct log *log = store->log;
	int64_t saved_ns = monotonic_ns(), saved_uses_ns = saved_ns, dropped_ns = saved_ns;

	while (await_turn(store)) {
		int64_t now_ns = monotonic_ns();

		if (now_ns - dropped_ns >= DROP_SERVED_EVERY_NS) {
			served_ranges_drop(&store->served);
			dropped_ns = now_ns;
		}
		guard(&log->writing);
		guard(log->lock);
		bool with_uses = now_ns - saved_uses_ns > SAVE_USES_EVERY_NS;

		log_write_arrived(log, now_ns + TICK_NS);
		log_release_memory(log);
		bool has_amendments =
			validity->manifest && validity->manifest->number && validity->unsaved->len;

		if (!log->must_save &&
		    now_ns - saved_ns < (has_amendments ? TICK_NS : SAVE_EVERY_NS))
			continue;
		save_index(store, with_uses, NULL);
		saved_ns = now_ns;
		saved_uses_ns = with_uses ? now_ns : saved_uses_ns;
		while (!store->is_stopping && !log->pending.length &&
		       monotonic_ns() < now_ns + TICK_NS && log_clean(log))
			continue;
	}
	return NULL;
}

static void free_parts(struct store *store)
{
	served_ranges_drop(&store->served);
	validity_set_manifest(&store->validity, NULL);
	log_free(store->log);
	file_table_clear(&store->files);
	disks_close(&store->disks);
	fetch_buffer_free(store->buffer);
	g_hash_table_unref(store->other_names);
	g_free(store);
}

int store_open(const struct options *options, const struct manifest *manifest,
	       struct index_sink sink, struct store **result, struct failure *why)
{
	struct store *store = g_new0(struct store, 1);
	GHashTable *known_ids = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);

	store->files.lock.rank = RANK_FILE_TABLE;
	store->validity.table = &store->files;
	store->log = log_new(&store->files, &store->disks);
	store->buffer = fetch_buffer_new();
	store->is_immutable = options->immutable;
	store->may_copy = options->rewrite;
	store->sink = sink;
	store->other_names = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

	struct log_loader *loader = log_loader_new(store->log);

	sink.load(sink.context, log_loader_take_row, loader);
	log_loader_list_segments(loader, known_ids);
	for (uint32_t s = 0; s < manifest->map->segment_count; s++)
		g_hash_table_add(known_ids, g_memdup2(&manifest->segments[s].id, sizeof(uint64_t)));
	int error = disks_open(&store->disks, options, known_ids, why);

	/* Folders that are refused must not be tidied. */
	if (error) {
		disks_close(&store->disks);
		store->disks.count = 0;
	}
	log_loader_finish(loader);
	if (error) {
		free_parts(store);
		return error;
	}
	store->thread = thread_start("huddle-store", run_store, store);
	*result = store;
	return 0;
}

void store_free(struct store *store)
{
	mutex_lock(&store->files.lock);
	store->is_stopping = true;
	pthread_cond_signal(&store->log->wake);
	mutex_unlock(&store->files.lock);
	pthread_join(store->thread, NULL);
	flush(store, monotonic_ns() + LAST_WRITES_NS, NULL);
	free_parts(store);
}

GPtrArray *store_hold_files(struct store *store, const struct file_list *list)
{
	GPtrArray *entries = g_ptr_array_sized_new(list->records->len);

	for (uint32_t i = 0; i < list->records->len; i++) {
		guard(&store->files.lock);
		struct stored_file *entry =
			file_table_hold(&store->files, file_list_at(list, i)->path);

		entry->is_disturbed = false;
		g_ptr_array_add(entries, entry);
	}
	return entries;
}

void store_doubt_disturbed(struct store *store, struct file_list *list)
{
	for (uint32_t i = 0; i < list->records->len; i++) {
		guard(&store->files.lock);
		struct file_record *record = file_list_at(list, i);
		const struct stored_file *entry = file_table_find(&store->files, record->path);

		if (!record->is_void && (!entry || entry->is_disturbed))
			record->stamp.basis = BASIS_NONE;
	}
}

void store_release_files(struct store *store, GPtrArray *entries)
{
	guard(&store->files.lock);
	file_table_release_all(&store->files, entries);
}

/* Joins one of the manifest's files with its entry, whose reference it takes. The units' states are
 * in place, and are statements about the record's stamp. If the log has bytes under another stamp,
 * the later one stays, and what was said of the other no longer counts. */
static void attach_file(struct store *store, uint32_t number, const struct file_record *record,
			struct stored_file *entry, bool may_renumber)
{
	struct validity *validity = &store->validity;
	struct stamp logged = stored_file_record(entry).stamp;

	logged.inode = may_renumber ? record->stamp.inode : logged.inode;
	bool is_same = stamp_equal(&logged, &record->stamp);
	bool log_is_later =
		entry->is_keepable && !is_same &&
		(S_ISREG(entry->shared->mode) ||
		 (S_ISDIR(entry->shared->mode) && S_ISDIR(record->mode))) &&
		(record->stamp.basis == BASIS_NONE || logged.ctime_ns >= record->stamp.ctime_ns);

	validity->files[number].entry = entry;
	validity->files[number].blocks = record->blocks;
	entry->number = number;
	if (!is_same && !log_is_later)
		log_drop_file(store->log, entry);
	struct file_record taken = log_is_later ? stored_file_record(entry) : *record;
	bool is_overtaken = log_is_later || entry->is_disturbed || !entry->path;

	/* Only the log's stamp is known to be from after the disturbance. */
	if (is_overtaken && !entry->is_keepable)
		taken.stamp.basis = BASIS_NONE;
	file_table_set_record(&store->files, entry, &taken);
	if (is_overtaken || taken.stamp.basis == BASIS_NONE)
		validity_reset(validity, entry, UNIT_UNCHECKED);
	else
		validity_recount(validity, number);
}

/* A file's entry, as a new reference. Of two files that claim a path, the second is left without.
 */
static struct stored_file *hold_entry(struct store *store, const struct attachment *attachment,
				      const char *path)
{
	struct stored_file *entry =
		attachment->list
			? attachment->entries->pdata[file_list_find(attachment->list, path)]
			: NULL;

	if (entry) {
		entry->references++;
		return entry;
	}
	entry = file_table_find(&store->files, path);
	return file_table_hold(&store->files,
			       (entry && entry->number != NONE) || !strcmp(path, NO_PATH) ? NULL
											  : path);
}

void store_attach(struct store *store, const struct attachment *attachment)
{
	const struct manifest *manifest = attachment->manifest;
	const GArray *amendments = attachment->amendments;
	struct validity *validity = &store->validity;

	guard(&store->files.lock);
	validity_set_manifest(validity, manifest);
	/* The amended files go first, since their paths are the later news. */
	for (unsigned i = 0; amendments && i < amendments->len; i++) {
		const struct index_row *row = &g_array_index(amendments, struct index_row, i);
		uint32_t number = (uint32_t)row->id;

		if (row->id >= manifest->units->file_count ||
		    file_list_at(manifest->files, number)->is_void)
			continue;
		struct file_record record;
		g_autofree char *path = amendment_decode(
			manifest, number, row->bytes, &record,
			validity->states + units_of_file(manifest->units, number).first);

		if (!path) {
			record = *file_list_at(manifest->files, number);
			record.stamp.basis = BASIS_NONE;
			store->disks.errors++;
		}
		attach_file(store, number, &record,
			    hold_entry(store, attachment, path ?: record.path),
			    attachment->may_renumber);
		validity->files[number].is_amended = true;
		if (!path)
			validity_note_changed(validity, validity->files[number].entry);
	}
	for (uint32_t number = 0; number < manifest->units->file_count; number++) {
		const struct file_record *record = file_list_at(manifest->files, number);
		struct unit_run run = units_of_file(manifest->units, number);

		if (record->is_void) {
			memset(validity->states + run.first, UNIT_DEAD, run.end - run.first);
			validity->loss_count += strcmp(record->path, NO_PATH) != 0;
		} else if (!validity->files[number].entry) {
			attach_file(store, number, record,
				    hold_entry(store, attachment, record->path),
				    attachment->may_renumber);
		}
	}
}
