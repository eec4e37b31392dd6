#include "fs/store/log/state.h"

#include "fs/base/path.h"
#include "fs/store/log/pages.h"
#include "optimizer/model/units.h"

enum { STORED_EXTENT_BYTES = 36 };
/* No version or segment has this id. */
enum { FOLDERS_ROW_ID = 0 };

/* Saving. */

static GByteArray *encode_file(const struct log *log, const struct stored_file *file)
{
	const struct file_details *details = file_table_details(log->files, file);
	struct file_record record = stored_file_record(file);
	bool is_plain = S_ISREG(record.mode) && file->pin <= PIN_ASKED && !file->has_details &&
			!file->lacks_acl;
	GByteArray *out = format_begin(LOG_FILE_MAGIC, is_plain ? LOG_FORMAT : LOG_WITH_DETAILS);
	uint32_t hole_count = details->holes ? details->holes->len : 0;

	/* Such a row only carries a pin. */
	if (!file->is_keepable)
		record.stamp.basis = BASIS_NONE;
	put_u64(out, file->version);
	put_u64(out, file->rank);
	put_u32(out, file->pin);
	file_record_put(out, &record, true);
	if (is_plain)
		return out;
	put_u32(out, file->lacks_acl);
	put_text(out, details->text ?: "");
	put_text(out, details->destination ?: NO_PATH);
	put_u32(out, hole_count);
	for (uint32_t i = 0; i < hole_count; i++) {
		put_u64(out, g_array_index(details->holes, struct byte_range, i).begin_bytes);
		put_u64(out, g_array_index(details->holes, struct byte_range, i).end_bytes);
	}
	return out;
}

static int by_position(const void *left, const void *right)
{
	return COMPARE((uint32_t)((const struct log_extent *)left)->position,
		       (uint32_t)((const struct log_extent *)right)->position);
}

static GByteArray *encode_segment(const struct log_segment *segment)
{
	GByteArray *out = format_begin(LOG_SEGMENT_MAGIC, LOG_FORMAT);
	g_autoptr(GArray) live = g_array_new(FALSE, FALSE, sizeof(struct log_extent));

	for (uint32_t i = 0; i < segment->extent_count; i++)
		if (segment->extents[i].file)
			g_array_append_val(live, segment->extents[i]);
	g_array_sort(live, by_position);
	put_u64(out, segment->file->id);
	put_u64(out, (uint64_t)segment->used_at_s);
	put_float(out, (float)segment->floor);
	put_u32(out, live->len);
	for (unsigned i = 0; i < live->len; i++) {
		const struct log_extent *extent = &g_array_index(live, struct log_extent, i);

		put_u64(out, extent->file->version);
		put_u64(out, extent->offset_bytes);
		put_u32(out, extent->size_bytes);
		put_u32(out, extent->position);
		put_u32(out, extent->unread_bytes);
		put_float(out, MAX(extent->saved_s, 0));
		put_u32(out, extent->reason);
	}
	return out;
}

void log_take_rows(struct log *log, bool with_uses, GArray *rows)
{
	GHashTableIter each;
	void *key;

	for (unsigned i = 0; i < log->deleted_ids->len; i++)
		index_rows_add(rows, g_array_index(log->deleted_ids, uint64_t, i), NULL);
	g_array_set_size(log->deleted_ids, 0);
	for (g_hash_table_iter_init(&each, log->unsaved_files);
	     g_hash_table_iter_next(&each, &key, NULL);) {
		struct stored_file *file = key;

		index_rows_add(rows, file->version, encode_file(log, file));
		file->is_saved = true;
	}
	g_hash_table_remove_all(log->unsaved_files);
	if (log->folders.is_unsaved)
		index_rows_add(rows, FOLDERS_ROW_ID, folder_order_encode(&log->folders));
	log->folders.is_unsaved = false;
	for (unsigned i = 0; i < log->segments->len; i++) {
		struct log_segment *segment = log->segments->pdata[i];

		if (!segment->is_unsaved && !(with_uses && segment->is_used))
			continue;
		index_rows_add(rows, segment->file->id, encode_segment(segment));
		segment->is_unsaved = segment->is_used = false;
	}
}

void log_put_back_rows(struct log *log, const GArray *rows)
{
	GPtrArray *files = file_table_hold_all(log->files, "", true);

	for (unsigned i = 0; i < rows->len; i++)
		if (!g_array_index(rows, struct index_row, i).bytes)
			g_array_append_val(log->deleted_ids,
					   g_array_index(rows, struct index_row, i).id);
	for (unsigned i = 0; i < files->len; i++)
		log_note_changed(log, files->pdata[i]);
	for (unsigned i = 0; i < log->segments->len; i++)
		((struct log_segment *)log->segments->pdata[i])->is_unsaved = true;
	log->folders.is_unsaved = true;
	file_table_release_all(log->files, files);
}

/* Loading. */

struct log_loader {
	struct log *log;
	GPtrArray *files;     /* each with a reference, until its extents are known */
	GArray *segment_rows; /* which have to wait for all the files */
};

struct log_loader *log_loader_new(struct log *log)
{
	return g_memdup2(&(struct log_loader){ log, g_ptr_array_new(), index_rows_new() },
			 sizeof(struct log_loader));
}

/* Reads up to the row's own fields, and returns its format. A damaged row is counted, and gives 0.
 */
static int take_start(struct log *log, struct cursor *cursor, const char *magic, uint64_t id)
{
	int format = format_take_start(cursor, magic, LOG_WITH_DETAILS);
	bool is_sound = format > 0 && take_u64(cursor) == id;

	log->disks->errors += !is_sound;
	return is_sound ? format : 0;
}

/* A new string, or NULL if the text is `none`. */
static char *take_text_unless(struct cursor *cursor, const char *none)
{
	uint32_t length = take_count(cursor, 1);
	const char *bytes = take_bytes(cursor, length);
	g_autofree char *text = length ? g_strndup(bytes, length) : g_strdup("");

	return strcmp(text, none) ? g_steal_pointer(&text) : NULL;
}

/* False for values that huddlefs would not have written. */
static bool load_details(struct log *log, struct stored_file *file, struct cursor *cursor)
{
	uint32_t lacks_acl = take_u32(cursor);
	g_autofree char *text = take_text_unless(cursor, "");
	g_autofree char *destination = take_text_unless(cursor, NO_PATH);
	uint32_t count = take_count(cursor, 2 * sizeof(uint64_t));
	g_autoptr(GArray) holes =
		count ? g_array_new(FALSE, FALSE, sizeof(struct byte_range)) : NULL;

	for (struct byte_range hole = { 0 }; count--; g_array_append_val(holes, hole)) {
		uint64_t last_end_bytes = hole.end_bytes;

		hole.begin_bytes = take_u64(cursor);
		hole.end_bytes = take_u64(cursor);
		if (range_is_empty(hole) || hole.begin_bytes < last_end_bytes ||
		    hole.end_bytes > file->size_bytes || hole.begin_bytes % PAGE_BYTES ||
		    (hole.end_bytes % PAGE_BYTES && hole.end_bytes != file->size_bytes))
			return false;
	}
	if (lacks_acl > 1 ||
	    (destination && *destination && !path_is_inside(destination, strlen(destination))))
		return false;
	if (file->is_keepable) {
		file->lacks_acl = lacks_acl;
		file_table_set_details(log->files, file,
				       (struct file_details){ text, destination, holes });
	}
	return true;
}

static bool load_file(struct log_loader *loader, uint64_t id, struct cursor *cursor)
{
	struct log *log = loader->log;
	int format = take_start(log, cursor, LOG_FILE_MAGIC, id);
	uint64_t rank = take_u64(cursor);
	uint32_t pin = take_u32(cursor);
	struct file_record record;
	g_autofree char *path = file_record_take_any(cursor, true, &record);

	/* With a million files, loading is mostly waiting for memory, so the waits are made to
	 * overlap. */
	__builtin_prefetch(&log->by_rank[rank % MAX_LOG_EXTENTS]);
	if (!format || !path || !id || pin > PIN_PASSED || file_table_find(log->files, path))
		return false;
	struct stored_file *file = file_table_hold(log->files, path);

	file_table_set_record(log->files, file, &record);
	file->is_keepable = record.stamp.basis != BASIS_NONE;
	if ((format == LOG_WITH_DETAILS && !load_details(log, file, cursor)) || cursor->overrun ||
	    cursor->left) {
		file_table_release(log->files, file);
		return false;
	}
	g_ptr_array_add(loader->files, file);
	log_set_rank(log, file, rank <= INT32_MAX ? (uint32_t)rank : 0);
	file->version = id;
	file->pin = (enum pin)pin;
	file->is_saved = true;
	log->files->has_had_pins |= pin != PIN_NONE;
	return true;
}

void log_loader_take_row(void *context, uint64_t id, const void *bytes, size_t size_bytes)
{
	struct log_loader *loader = context;
	struct cursor cursor = { bytes, size_bytes, false };

	if (size_bytes >= MAGIC_BYTES && !memcmp(bytes, LOG_SEGMENT_MAGIC, MAGIC_BYTES))
		index_rows_take(loader->segment_rows, id, bytes, size_bytes);
	else if (id == FOLDERS_ROW_ID ? !folder_order_decode(&loader->log->folders, &cursor)
				      : !load_file(loader, id, &cursor))
		g_array_append_val(loader->log->deleted_ids, id);
}

void log_loader_list_segments(const struct log_loader *loader, GHashTable *ids)
{
	for (unsigned i = 0; i < loader->segment_rows->len; i++)
		g_hash_table_add(
			ids, g_memdup2(&g_array_index(loader->segment_rows, struct index_row, i).id,
				       sizeof(uint64_t)));
}

/* The files by version, in open addressing. A GHashTable of a million costs a fifth of the mount.
 */
struct versions {
	size_t capacity;
	struct file_version *slots;
};

static struct file_version *slot_of(const struct versions *versions, uint64_t id)
{
	size_t slot = id % versions->capacity;

	while (versions->slots[slot].file && versions->slots[slot].id != id)
		slot = (slot + 1) % versions->capacity;
	return &versions->slots[slot];
}

/* `free_from` is where the segment's last extent ends. */
static bool extent_fits(const struct log_extent *extent, uint64_t position, uint64_t free_from,
			uint32_t segment_bytes)
{
	const struct log_extent *next = extent_after(extent->file, extent->offset_bytes);
	struct unit unit = { extent->offset_bytes, extent->size_bytes, 0 };

	return extent->file->is_keepable && extent->offset_bytes % PAGE_BYTES == 0 &&
	       extent->offset_bytes <= MAX_TOTAL && extent->size_bytes &&
	       extent->size_bytes <= MAX_EXTENT_BYTES &&
	       unit_lies_in(&unit, extent->file->size_bytes) &&
	       extent->unread_bytes <= extent->size_bytes && is_within(extent->saved_s, 1e9F) &&
	       position >= free_from && position + log_bytes(extent->size_bytes) <= segment_bytes &&
	       (!next || next->offset_bytes >= log_extent_end(extent));
}

static bool load_segment(struct log *log, const struct versions *versions,
			 const struct segment_file *file, struct cursor *cursor)
{
	uint64_t used_at_s = take_u64(cursor), free_from = 0;
	float floor = take_float(cursor);
	uint32_t count = take_count(cursor, STORED_EXTENT_BYTES);

	if (!file || !file->size_bytes || file->size_bytes > 2 * MAX_LOG_SEGMENT_BYTES ||
	    cursor->overrun || used_at_s > MAX_TOTAL || !is_within(floor, 1e9F))
		return false;
	struct log_segment *segment =
		log_segment_add(log, file->id, file->disk, (uint32_t)file->size_bytes);

	segment->used_at_s = (int64_t)used_at_s;
	segment->floor = floor;
	segment->extents = g_new(struct log_extent, count);
	segment->extent_capacity = count;
	log->floor = MAX(log->floor, floor);
	while (count--) {
		struct cursor ahead = *cursor;

		if (take_bytes(&ahead, 4 * STORED_EXTENT_BYTES) && count >= 8) {
			__builtin_prefetch(slot_of(versions, take_u64(&ahead))->file);
			take_bytes(&ahead, 4 * STORED_EXTENT_BYTES - sizeof(uint64_t));
			__builtin_prefetch(&versions->slots[take_u64(&ahead) % versions->capacity]);
		}
		/* An extent whose version has been dropped is dead space. */
		struct log_extent extent = { .file = slot_of(versions, take_u64(cursor))->file };

		extent.offset_bytes = take_u64(cursor);
		extent.size_bytes = take_u32(cursor);
		uint32_t position = take_u32(cursor);

		extent.unread_bytes = take_u32(cursor);
		extent.saved_s = take_float(cursor);
		uint32_t reason = take_u32(cursor);

		if (!extent.file || reason > KEEP_FOR_WARMING ||
		    !extent_fits(&extent, position, free_from, segment->file_bytes))
			continue;
		extent.reason = (enum keep_reason)reason;
		extent_place(log, &extent, segment, position);
		free_from = position + log_bytes(extent.size_bytes);
	}
	segment->is_unsaved = false;
	struct log_segment **head = &log->heads[file->disk][segment->pinned_bytes > 0];

	if (!*head || segment->file_bytes < (*head)->file_bytes)
		*head = segment;
	return true;
}

void log_loader_finish(struct log_loader *loader)
{
	struct log *log = loader->log;
	g_autoptr(GArray) found = disks_list(log->disks, LOG_NAME_PREFIX, true);
	g_autoptr(GHashTable) by_id = g_hash_table_new(g_int64_hash, g_int64_equal);
	struct segment_file *file = (struct segment_file *)found->data;
	struct versions versions = { .capacity = (size_t)loader->files->len * 3 / 2 + 1 };
	g_autofree struct file_version *slots = versions.slots =
		g_new0(struct file_version, versions.capacity);

	for (unsigned i = 0; i < loader->files->len; i++) {
		struct stored_file *each = loader->files->pdata[i];

		*slot_of(&versions, each->version) = (struct file_version){ each, each->version };
	}
	for (unsigned i = 0; i < found->len; i++)
		g_hash_table_insert(by_id, &file[i].id, &file[i]);
	for (unsigned i = 0; i < loader->segment_rows->len; i++) {
		struct index_row *row = &g_array_index(loader->segment_rows, struct index_row, i);
		g_autoptr(GBytes) bytes = g_steal_pointer(&row->bytes);
		struct cursor cursor = { g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes),
					 false };
		struct segment_file *named = g_hash_table_lookup(by_id, &row->id);

		if (take_start(log, &cursor, LOG_SEGMENT_MAGIC, row->id) &&
		    load_segment(log, &versions, named, &cursor))
			named->disk = NONE;
		else
			g_array_append_val(log->deleted_ids, row->id);
	}
	/* Those that still have a disk are orphans. */
	for (unsigned i = 0; i < found->len; i++)
		if (file[i].disk != NONE)
			disk_remove(&log->disks->at[file[i].disk],
				    segment_name_with(LOG_NAME_PREFIX, file[i].id));
	for (unsigned i = 0; i < loader->files->len; i++) {
		struct stored_file *each = loader->files->pdata[i];

		if (!each->extents && !each->pin)
			log_drop_file(log, each);
		file_table_release(log->files, each);
	}
	g_ptr_array_unref(loader->files);
	g_array_unref(loader->segment_rows);
	g_free(loader);
}
