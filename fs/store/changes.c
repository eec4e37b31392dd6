/* Everything that moves a file's stamp or its path. Each change is told once, here, and reaches
 * both the log and the layout. */
#include "fs/base/clock.h"
#include "fs/store/log/state.h"
#include "fs/store/store.h"

/* A server's clock may be far from ours, so its stamps cannot tell that our own write is recent. */
#define OWN_WRITE_NS (5 * NS_PER_S)

static struct laid_out_file *laid_out(struct store *store, const struct stored_file *file)
{
	return file && file->number != NONE ? &store->validity.files[file->number] : NULL;
}

/* Gives a file the status, as one that has not been written since its stamp. */
static void take_status(struct store *store, struct stored_file *file,
			const struct file_status *status)
{
	struct file_record record = file_record_of(NULL, status);

	file_table_set_record(&store->files, file, &record);
	file->lacks_acl = false;
	if (laid_out(store, file)) {
		laid_out(store, file)->blocks = record.blocks;
		laid_out(store, file)->is_missing = false;
	}
}

/* Gives a file a status that says nothing of what is stored of it. */
static void restamp(struct store *store, struct stored_file *file, const struct file_status *status)
{
	log_drop_file(store->log, file);
	take_status(store, file, status);
	validity_reset(&store->validity, file, UNIT_UNCHECKED);
}

static bool has_type(const struct stored_file *file, const struct file_status *status)
{
	return !((status->stat.st_mode ^ file->shared->mode) & S_IFMT);
}

static bool has_rights(const struct stored_file *file, const struct file_status *status)
{
	struct file_record record = stored_file_record(file);

	return file_record_has_rights(&record, &status->stat);
}

/* For a file that has its stamp. Without a ctime, that does not show a chmod. */
static void take_rights(struct store *store, struct stored_file *file,
			const struct file_status *status)
{
	if (has_rights(file, status))
		return;
	take_status(store, file, status);
	log_note_changed(store->log, file);
	validity_note_changed(&store->validity, file);
}

static void doubt(struct store *store, struct stored_file *file)
{
	struct file_record record = stored_file_record(file);

	file->is_disturbed = true;
	validity_suspect(&store->validity, file);
	if (record.stamp.basis == BASIS_NONE)
		return;
	log_drop_file(store->log, file);
	record.stamp.basis = BASIS_NONE;
	file_table_set_record(&store->files, file, &record);
	validity_reset(&store->validity, file, UNIT_UNCHECKED);
}

/* Whether a file has the table's stamp.
 *
 * Where inode numbers are made up, the first one that is seen in a mounting is as good as any, and
 * is taken over. Some filesystems change it even within a mounting, for no reason. That may still
 * be a rename, so the copies are checked; the log's bytes stay, since they could only be read
 * again. */
static bool is_current(struct store *store, struct stored_file *file,
		       const struct file_status *status)
{
	unsigned traits = status->filesystem.traits;
	struct file_record record = stored_file_record(file);
	bool is_same_mounting = record.mounting == status->filesystem.mounting;
	struct stamp present = status->stamp;

	/* An image is then trusted by its times. */
	if (store->is_immutable && file->number != NONE && record.stamp.basis != BASIS_NONE)
		present.basis = record.stamp.basis;
	if (traits & FS_MAY_RENUMBER &&
	    (!is_same_mounting || traits & (FS_RENUMBERS | FS_NO_CTIME)))
		present.inode = record.stamp.inode;
	if (!stamp_equal(&present, &record.stamp))
		return false;
	bool is_renumbered = record.stamp.inode != status->stamp.inode;

	if (is_renumbered || !is_same_mounting) {
		record.stamp.inode = status->stamp.inode;
		record.mounting = status->filesystem.mounting;
		file_table_set_record(&store->files, file, &record);
	}
	if (is_renumbered && is_same_mounting)
		validity_reset(&store->validity, file, UNIT_UNCHECKED);
	if (laid_out(store, file))
		laid_out(store, file)->is_missing = false;
	return true;
}

/* Whether the user's promise can stand for its stamp: an immutable mount compares these at its
 * start. */
static bool is_catalogued(const struct stored_file *file)
{
	return file && (file->number != NONE || file->pin) && file->shared->basis != BASIS_NONE;
}

static struct written_path *written_slot(struct store *store, const char *path)
{
	return &store->written[g_str_hash(path) % REMEMBERED_WRITES];
}

/* For a pinned hard link, the name that has its bytes. Otherwise the file itself. */
static struct stored_file *follow_hard_link(struct store *store, struct stored_file *file)
{
	const char *path = file_table_details(&store->files, file)->destination;
	struct stored_file *other = path ? file_table_find(&store->files, path) : NULL;

	if (!other || !other->pin)
		return file;
	struct stamp stamp = stored_file_record(file).stamp,
		     others = stored_file_record(other).stamp;

	return stamp_equal(&stamp, &others) ? other : file;
}

struct store_handle store_open_file(struct store *store, const char *path,
				    const struct file_status *status, unsigned opening)
{
	guard(&store->files.lock);
	const struct written_path *written = written_slot(store, path);
	struct stored_file *file = file_table_find(&store->files, path);
	bool is_stored = stored_file_has_bytes(file) || (file && file->pin);
	struct stored_file *akin =
		opening & STORE_BY_INODE && !is_stored
			? file_table_find_akin(&store->files, &status->stamp, false)
			: NULL;

	if (akin)
		g_hash_table_add(store->other_names, g_strdup(path));
	else if (file && !status)
		akin = follow_hard_link(store, file);
	file = file_table_hold(&store->files, akin ? akin->path : path);
	struct store_handle handle = {
		store, { file, 0 }, .is_vouched = opening & STORE_VOUCHED && is_catalogued(file)
	};
	bool keeps = opening & STORE_KEEPS && !(written->hash == g_str_hash(path) &&
						monotonic_ns() - written->at_ns < OWN_WRITE_NS);

	if (!handle.is_vouched && (!status || file_is_unproven(status)))
		return handle;
	if (!handle.is_vouched && !is_current(store, file, status)) {
		handle.has_changed = file->extents;
		if (!keeps) {
			log_drop_file(store->log, file);
			return handle;
		}
		/* A new version is likely to be read where the old one was. */
		uint32_t rank = file->rank;

		restamp(store, file, status);
		log_set_rank(store->log, file, rank);
	}
	if (keeps && !file->is_keepable) {
		file->is_keepable = true;
		log_note_changed(store->log, file);
	}
	if (keeps && store->may_copy && !akin && !file->pin)
		log_set_pin(store->log, file, file_table_pin_of(&store->files, path));
	if (file->pin && !handle.is_vouched)
		take_rights(store, file, status);
	handle.version.id = file->is_keepable ? file->version : 0;
	return handle;
}

struct store_handle store_share_file(const struct store_handle *handle)
{
	guard(&handle->store->files.lock);
	handle->version.file->references++;
	return *handle;
}

void store_close_file(struct store_handle *handle)
{
	if (!handle->store)
		return;
	guard(&handle->store->files.lock);
	if (!handle->version.file->extents && !handle->version.file->pin)
		log_drop_rank(handle->store->log, handle->version.file);
	file_table_release(&handle->store->files, handle->version.file);
}

bool store_handle_is_current(const struct store_handle *handle, const struct file_status *status)
{
	struct stored_file *file = handle->version.file;

	if (!handle->version.id)
		return false;
	guard(&handle->store->files.lock);
	if (handle->version.id != file->version)
		return false;
	/* The table's ctime may be from before a chmod, which `immutable` does not forbid. */
	if (handle->is_vouched)
		return status->stamp.size_bytes == file->size_bytes &&
		       status->stamp.mtime_ns == file->mtime_ns;
	return is_current(handle->store, file, status);
}

struct store_view store_admit(const struct store_handle *handle, struct generation *generation,
			      const struct file_status *status, struct byte_range range)
{
	struct store *store = handle->store;
	struct stored_file *file = handle->version.file;
	struct store_view view = { store, { file, 0 }, .is_stale = handle->has_changed };

	if (!store_may_serve(handle))
		return view;
	guard(&store->files.lock);
	bool is_laid_out = file->number != NONE && generation->manifest == store->validity.manifest;
	bool has_copies = is_laid_out && generation->manifest->map->copy_count;

	view.number = file->number;
	if (status && file_is_unproven(status)) {
		/* A generation without copies only guides fetching from the dataset. */
		view.generation = is_laid_out && !has_copies ? generation : NULL;
		view.file_bytes = status->stamp.size_bytes;
		return view;
	}
	if (status ? !is_current(store, file, status) : file->shared->basis == BASIS_NONE) {
		validity_suspect(&store->validity, file);
		view.is_stale = true;
		return view;
	}
	view.file_bytes = file->size_bytes;
	view.version.id = handle->version.id == file->version ? file->version : 0;
	view.fetched_id = file->is_keepable ? file->version : 0;
	if (is_laid_out && validity_admits(&store->validity, file, range,
					   status && status->filesystem.traits & FS_NO_CTIME))
		view.generation = generation;
	view.is_stale |= view.version.id != handle->version.id || (is_laid_out && !view.generation);
	/* After a backup by links or a move, the log would write again all that the layout has. */
	if (status)
		file->is_held_back = has_copies && !view.generation &&
				     validity_has_unchecked(&store->validity, file);
	view.is_held_back = file->is_held_back;
	view.is_pinned = file->pin;
	return view;
}

bool store_has_file(struct store *store, const char *path, const struct file_status *status)
{
	guard(&store->files.lock);
	struct stored_file *file = file_table_find(&store->files, path);

	if (!file || !status)
		return stored_file_has_bytes(file);
	return is_current(store, file, status) && has_rights(file, status) &&
	       (file->extents || (laid_out(store, file) && !laid_out(store, file)->invalid_count));
}

bool store_attributes(struct store *store, const char *path, struct stat *status)
{
	guard(&store->files.lock);
	const struct stored_file *file = file_table_find(&store->files, path);

	if (!is_catalogued(file))
		return false;
	struct file_record record = stored_file_record(file);

	/* The log does not know the blocks. A file that seems to have no holes is simply read. */
	record.blocks = laid_out(store, file) ? laid_out(store, file)->blocks
					      : (file->size_bytes + S_BLKSIZE - 1) / S_BLKSIZE;
	*status = file_record_status(&record);
	return true;
}

GPtrArray *store_paths(struct store *store)
{
	GPtrArray *paths = g_ptr_array_new_with_free_func(g_free);

	guard(&store->files.lock);
	GPtrArray *files = file_table_hold_all(&store->files, "", true);

	for (unsigned i = 0; i < files->len; i++) {
		const struct stored_file *file = files->pdata[i];

		if (file->extents || (file->pin && S_ISREG(file->shared->mode)) ||
		    (file->number != NONE &&
		     units_have_file(store->validity.manifest->units, file->number)))
			g_ptr_array_add(paths, g_strdup(file->path));
	}
	file_table_release_all(&store->files, files);
	return paths;
}

void store_doubt(struct store *store, const char *path, bool is_ours)
{
	guard(&store->files.lock);
	struct stored_file *file = file_table_hold(&store->files, path);

	if (is_ours)
		*written_slot(store, path) =
			(struct written_path){ g_str_hash(path), monotonic_ns() };
	if (is_ours && laid_out(store, file))
		laid_out(store, file)->checks.written_by_us_ns = monotonic_ns();
	doubt(store, file);
	file_table_release(&store->files, file);
}

void store_note_status(struct store *store, const char *path, const struct file_status *status,
		       bool takes_over)
{
	guard(&store->files.lock);
	struct stored_file *file = file_table_hold(&store->files, path);
	bool is_there = status && has_type(file, status);

	if (!is_there || !is_current(store, file, status)) {
		validity_suspect(&store->validity, file);
		if (takes_over && is_there)
			restamp(store, file, status);
		else if (takes_over)
			doubt(store, file);
	} else if (takes_over) {
		take_rights(store, file, status);
	}
	file_table_release(&store->files, file);
}

void store_pin(struct store *store, const char *path, const struct file_status *status,
	       const struct pinning *pinning)
{
	guard(&store->files.lock);
	struct stored_file *file = file_table_hold(&store->files, path);
	struct stored_file *holder = pinning->holder == file ? NULL : pinning->holder;

	/* A manifest's record keeps its type. */
	if (!laid_out(store, file) || has_type(file, status)) {
		/* An open has given its entry the status, and a doubt since then has to stand. */
		if (pinning->holder != file) {
			if (!is_current(store, file, status))
				restamp(store, file, status);
			file->is_keepable = true;
		}
		if (file->is_keepable)
			take_rights(store, file, status);
		file->lacks_acl = pinning->lacks_acl;
		file_table_set_details(
			&store->files, file,
			(struct file_details){ pinning->text,
					       holder ? holder->path : pinning->destination,
					       file_table_details(&store->files, file)->holes });
		log_set_pin(store->log, file, pin_stronger(file->pin, pinning->pin));
		log_note_changed(store->log, file);
	}
	if (holder && holder->path)
		log_set_pin(store->log, holder, pin_stronger(holder->pin, PIN_LINKED));
	file_table_release(&store->files, file);
}

bool store_touch(struct store *store, const struct file_status *before,
		 const struct file_status *after)
{
	guard(&store->files.lock);
	struct stored_file *file = file_table_find_akin(&store->files, &before->stamp, true);
	struct stamp stamp = file ? stored_file_record(file).stamp : (struct stamp){ 0 };

	if (!file || !stamp_equal(&stamp, &before->stamp))
		return false;
	if (after && stamp_shows_no_write(&before->stamp, &after->stamp, realtime_ns())) {
		take_status(store, file, after);
		log_note_changed(store->log, file);
		validity_note_changed(&store->validity, file);
	} else if (after) {
		validity_suspect(&store->validity, file);
	}
	return true;
}

/* Gives a path to a file that has none, and has been moved there. If the path has an entry, which
 * has been doubted, only one of the two can stay. A file without copies leaves the entry to the
 * name, as it does the history: that is what saving through a temporary file needs. */
static void take_path(struct store *store, struct stored_file *moved, const char *path)
{
	struct stored_file *named = file_table_find(&store->files, path), *stays = moved;

	if (named) {
		enum pin pin = pin_stronger(named->pin, moved->pin);

		named->references++;
		stays = moved->number == NONE && (named->number != NONE || !moved->extents) ? named
											    : moved;
		struct stored_file *goes = stays == moved ? named : moved;

		doubt(store, goes);
		log_set_pin(store->log, goes, PIN_NONE);
		log_set_pin(store->log, stays, pin);
		file_table_set_path(&store->files, goes, NULL);
		validity_note_changed(&store->validity, goes);
		file_table_release(&store->files, named);
	}
	if (stays != moved)
		return;
	file_table_set_path(&store->files, moved, path);
	moved->is_disturbed = true;
	if (laid_out(store, moved))
		laid_out(store, moved)->is_missing = false;
	store->log->must_save |= moved->is_saved;
	log_note_changed(store->log, moved);
	validity_note_changed(&store->validity, moved);
}

void store_rename(struct store *store, const struct renaming *renaming)
{
	const char *ends[] = { renaming->from, renaming->to };
	g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);
	g_autoptr(GPtrArray) moved = g_ptr_array_new();
	GPtrArray *files[2];

	guard(&store->files.lock);
	for (int end = 0; end < 2; end++)
		files[end] = file_table_hold_all(&store->files, ends[end], renaming->has_folder);
	/* All that move give up their paths before any takes another. */
	for (int end = 0; end < 2; end++) {
		for (unsigned i = 0; i < files[end]->len; i++) {
			struct stored_file *file = files[end]->pdata[i];

			if (end && !renaming->is_exchange) {
				doubt(store, file);
			} else if (file->path) {
				g_ptr_array_add(moved, file);
				g_ptr_array_add(paths,
						g_strconcat(ends[!end],
							    file->path + strlen(ends[end]), NULL));
				file_table_set_path(&store->files, file, NULL);
			}
		}
	}
	for (unsigned i = 0; i < moved->len; i++)
		take_path(store, moved->pdata[i], paths->pdata[i]);
	for (int end = 0; end < 2; end++)
		file_table_release_all(&store->files, files[end]);
}

uint64_t store_remove(struct store *store, const char *path, bool evicts)
{
	const struct validity *validity = &store->validity;

	guard(&store->files.lock);
	struct stored_file *file = file_table_hold(&store->files, path);
	uint64_t bytes = log_drop_file(store->log, file);

	log_set_pin(store->log, file, PIN_NONE);
	if (evicts && file->number != NONE) {
		struct unit_run run = units_of_file(validity->manifest->units, file->number);

		for (uint32_t u = run.first; u < run.end; u++)
			if (validity->states[u] != UNIT_DEAD)
				bytes += (uint64_t)validity->manifest->units->at[u].size_bytes *
					 store_map_copies(validity->manifest->map, u);
		validity_reset(&store->validity, file, UNIT_DEAD);
	} else {
		validity_suspect(&store->validity, file);
	}
	file_table_release(&store->files, file);
	return bytes;
}

char *store_find_other_name(struct store *store, const char *path, const struct stamp *stamp)
{
	guard(&store->files.lock);
	const struct stored_file *akin =
		laid_out(store, file_table_find(&store->files, path))
			? NULL
			: file_table_find_akin(&store->files, stamp, false);

	return akin ? g_strdup(akin->path) : NULL;
}

char *store_find_link(struct store *store, const char *path, const struct stamp *stamp,
		      bool in_layout)
{
	guard(&store->files.lock);
	const struct stored_file *other =
		stored_file_has_bytes(file_table_find(&store->files, path))
			? NULL
			: file_table_find_link(&store->files, stamp);

	return other && (other->extents || in_layout) ? g_strdup(other->path) : NULL;
}

GStrv store_take_other_names(struct store *store)
{
	guard(&store->files.lock);
	GStrv names = (GStrv)g_hash_table_get_keys_as_array(store->other_names, NULL);

	g_hash_table_steal_all(store->other_names);
	return names;
}

struct check_need store_check_need(struct store *store, const char *path,
				   const struct file_status *status)
{
	guard(&store->files.lock);
	struct stored_file *file = file_table_find(&store->files, path);

	if (!laid_out(store, file))
		return (struct check_need){ 0 };
	return (struct check_need){ !is_current(store, file, status) ||
					    validity_has_unchecked(&store->validity, file),
				    laid_out(store, file)->checks };
}

struct check store_begin_check(struct store *store, const struct manifest *manifest,
			       const char *path, const struct file_status *status)
{
	guard(&store->files.lock);
	struct stored_file *file = file_table_find(&store->files, path);

	if (!laid_out(store, file) || manifest != store->validity.manifest)
		return (struct check){ .number = NONE };
	if (!is_current(store, file, status))
		restamp(store, file, status);
	return (struct check){ file->number, .ticket = laid_out(store, file)->ticket };
}
