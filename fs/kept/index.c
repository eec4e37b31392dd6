/* The index as the catalog keeps it: a row for each version, and one for each segment of the log.
 * docs/format.md has the bytes. Nothing that is loaded is trusted. */
#include "fs/base/cleanup.h"
#include "fs/kept/state.h"

enum { STORED_EXTENT_BYTES = 36 };

static void row_clear(void *row)
{
	g_bytes_unref(((struct kept_row *)row)->bytes);
}

GArray *kept_rows_new(void)
{
	GArray *rows = g_array_new(FALSE, FALSE, sizeof(struct kept_row));

	g_array_set_clear_func(rows, row_clear);
	return rows;
}

static void add_row(GArray *rows, uint64_t id, GByteArray *out)
{
	if (out)
		format_seal(out->data, out->len);
	g_array_append_vals(
		rows, &(struct kept_row){ id, out ? g_byte_array_free_to_bytes(out) : NULL }, 1);
}

static GByteArray *encode_version(const struct kept_version *version)
{
	GByteArray *out = format_begin(KEPT_VERSION_MAGIC, KEPT_FORMAT);

	put_u64(out, version->id);
	put_u64(out, version->rank);
	put_u32(out, version->is_pinned);
	file_record_put(out, &version->record, true);
	return out;
}

static GByteArray *encode_segment(const struct log_segment *segment)
{
	GByteArray *out = format_begin(KEPT_SEGMENT_MAGIC, KEPT_FORMAT);

	put_u64(out, segment->id);
	put_u64(out, (uint64_t)segment->used_at_s);
	put_float(out, (float)segment->floor);
	put_u32(out, segment->extents.length);
	for (const GList *place = segment->extents.head; place; place = place->next) {
		const struct kept_extent *extent = place->data;

		put_u64(out, extent->version->id);
		put_u64(out, extent->offset_bytes);
		put_u32(out, extent->size_bytes);
		put_u32(out, extent->position);
		put_u32(out, extent->unread_bytes);
		put_float(out, MAX(extent->saved_s, 0));
		put_u32(out, extent->reason);
	}
	return out;
}

static int sync_segment(struct kept *kept, struct log_segment *segment)
{
	int fd = log_segment_enter(kept, segment);

	mutex_unlock(&kept->lock);
	int error = fd < 0 ? fd : fdatasync(fd) ? -errno : 0;

	mutex_lock(&kept->lock);
	log_segment_leave(kept, segment);
	segment->is_unsynced = error;
	return error;
}

/* A segment that cannot be synced is given up. */
static void sync_segments(struct kept *kept)
{
	for (unsigned i = kept->segments->len; i--;) {
		struct log_segment *segment = kept->segments->pdata[i];

		if (segment->is_unsynced && sync_segment(kept, segment)) {
			kept->store->errors++;
			log_segment_remove(kept, segment);
		}
	}
}

static void take_rows(struct kept *kept, bool with_uses, GArray *rows)
{
	GHashTableIter each;
	void *key;

	for (unsigned i = 0; i < kept->deleted_ids->len; i++)
		add_row(rows, g_array_index(kept->deleted_ids, uint64_t, i), NULL);
	g_array_set_size(kept->deleted_ids, 0);
	for (g_hash_table_iter_init(&each, kept->unsaved_versions);
	     g_hash_table_iter_next(&each, &key, NULL); g_hash_table_iter_remove(&each)) {
		struct kept_version *version = key;

		add_row(rows, version->id, encode_version(version));
		version->is_saved = true;
	}
	for (unsigned i = 0; i < kept->segments->len; i++) {
		struct log_segment *segment = kept->segments->pdata[i];

		if (!segment->is_unsaved && !(with_uses && segment->is_used))
			continue;
		add_row(rows, segment->id, encode_segment(segment));
		segment->is_unsaved = segment->is_used = false;
	}
}

/* Everything is saved again next time. */
static void put_back(struct kept *kept, const GArray *rows)
{
	GHashTableIter each;
	void *value;

	for (unsigned i = 0; i < rows->len; i++)
		if (!g_array_index(rows, struct kept_row, i).bytes)
			g_array_append_val(kept->deleted_ids,
					   g_array_index(rows, struct kept_row, i).id);
	for (g_hash_table_iter_init(&each, kept->by_path);
	     g_hash_table_iter_next(&each, NULL, &value);)
		if (((struct kept_version *)value)->is_saved)
			g_hash_table_add(kept->unsaved_versions, value);
	for (unsigned i = 0; i < kept->segments->len; i++)
		((struct log_segment *)kept->segments->pdata[i])->is_unsaved = true;
}

int index_save(struct kept *kept, bool with_uses)
{
	g_autoptr(GArray) rows = kept_rows_new();

	sync_segments(kept);
	bool is_durable = kept->must_save;

	kept->must_save = false;
	take_rows(kept, with_uses, rows);
	if (!rows->len)
		return 0;
	mutex_unlock(&kept->lock);
	int error = kept->sink.save(kept->sink.context, rows, is_durable);

	mutex_lock(&kept->lock);
	if (error)
		put_back(kept, rows);
	return error;
}

struct loading {
	struct kept *kept;
	GHashTable *versions; /* by id, each with a reference */
	GHashTable *files;    /* struct segment_file, by id, until a row has named it */
	GPtrArray *ranked;
};

static bool load_version(struct loading *loading, uint64_t id, struct cursor *cursor)
{
	uint64_t rank = take_u64(cursor);
	uint32_t is_pinned = take_u32(cursor);
	struct file_record record;
	g_autofree char *path = file_record_take(cursor, true, &record);

	if (!path || cursor->overrun || cursor->left || is_pinned > 1 || rank > MAX_TOTAL ||
	    g_hash_table_contains(loading->kept->by_path, path) ||
	    g_hash_table_contains(loading->versions, &id))
		return false;
	record.path = path;
	struct kept_version *version = version_add(loading->kept, id, &record);

	version_set_pinned(loading->kept, version, is_pinned);
	version->is_saved = true;
	version->rank = rank;
	g_hash_table_insert(loading->versions, &version->id, version);
	g_ptr_array_add(loading->ranked, version);
	return true;
}

static bool extent_fits(const struct kept_extent *extent, const struct log_segment *segment)
{
	const struct kept_extent *last = g_queue_peek_tail((GQueue *)&segment->extents);
	const struct kept_extent *next = extent_after(extent->version, extent->offset_bytes);
	struct unit unit = { extent->offset_bytes, extent->size_bytes, 0 };

	return extent->offset_bytes % PAGE_BYTES == 0 && extent->offset_bytes <= MAX_TOTAL &&
	       extent->size_bytes && extent->size_bytes <= MAX_EXTENT_BYTES &&
	       unit_lies_in(&unit, extent->version->record.stamp.size_bytes) &&
	       extent->unread_bytes <= extent->size_bytes && is_within(extent->saved_s, 1e9F) &&
	       extent->position + log_bytes(extent->size_bytes) <= segment->file_bytes &&
	       (!last || last->position + log_bytes(last->size_bytes) <= extent->position) &&
	       (!next || next->offset_bytes >= kept_extent_end(extent));
}

/* One whose version has been dropped is dead space. */
static void load_extent(struct loading *loading, struct log_segment *segment, struct cursor *cursor)
{
	uint64_t version_id = take_u64(cursor);
	struct kept_extent extent = { g_hash_table_lookup(loading->versions, &version_id),
				      .offset_bytes = take_u64(cursor) };

	extent.size_bytes = take_u32(cursor);
	extent.position = take_u32(cursor);
	extent.unread_bytes = take_u32(cursor);
	extent.saved_s = take_float(cursor);
	uint32_t reason = take_u32(cursor);

	extent.reason = (uint8_t)reason;
	if (extent.version && reason <= KEPT_FOR_WARMING && extent_fits(&extent, segment))
		extent_place(loading->kept, extent_add(loading->kept, &extent), segment,
			     extent.position);
}

static bool load_segment(struct loading *loading, uint64_t id, struct cursor *cursor)
{
	const struct segment_file *file = g_hash_table_lookup(loading->files, &id);
	struct kept *kept = loading->kept;
	uint64_t used_at_s = take_u64(cursor);
	float floor = take_float(cursor);
	uint32_t count = take_count(cursor, STORED_EXTENT_BYTES);

	if (!file || !file->size_bytes || file->size_bytes > 2 * MAX_LOG_SEGMENT_BYTES ||
	    cursor->overrun || used_at_s > MAX_TOTAL || !is_within(floor, 1e9F))
		return false;
	struct log_segment *segment = log_segment_add(kept, id, file->disk);

	log_segment_grow(kept, segment, (uint32_t)file->size_bytes);
	g_hash_table_remove(loading->files, &id);
	segment->used_at_s = (int64_t)used_at_s;
	segment->floor = floor;
	kept->floor = MAX(kept->floor, floor);
	while (count--)
		load_extent(loading, segment, cursor);
	segment->is_unsaved = false;
	struct log_segment **head = &kept->heads[file->disk][segment->pinned_bytes > 0];

	if (!*head || segment->file_bytes < (*head)->file_bytes)
		*head = segment;
	return true;
}

static bool has_magic(const struct kept_row *row, const char *magic)
{
	return g_bytes_get_size(row->bytes) >= MAGIC_BYTES &&
	       !memcmp(g_bytes_get_data(row->bytes, NULL), magic, MAGIC_BYTES);
}

bool kept_row_is_segment(const struct kept_row *row)
{
	return has_magic(row, KEPT_SEGMENT_MAGIC);
}

static void load_rows(struct loading *loading, const GArray *rows, bool are_versions)
{
	const char *magic = are_versions ? KEPT_VERSION_MAGIC : KEPT_SEGMENT_MAGIC;

	for (unsigned i = 0; i < rows->len; i++) {
		const struct kept_row *row = &g_array_index(rows, struct kept_row, i);
		struct cursor cursor = { g_bytes_get_data(row->bytes, NULL),
					 g_bytes_get_size(row->bytes), false };

		if (has_magic(row, KEPT_VERSION_MAGIC) != are_versions)
			continue;
		bool is_sound = format_take_start(&cursor, magic, KEPT_FORMAT) > 0 &&
				take_u64(&cursor) == row->id;

		loading->kept->store->errors += !is_sound;
		if (!is_sound ||
		    !(are_versions ? load_version : load_segment)(loading, row->id, &cursor))
			g_array_append_val(loading->kept->deleted_ids, row->id);
	}
}

static int by_rank(const void *left, const void *right)
{
	return COMPARE((*(struct kept_version *const *)left)->rank,
		       (*(struct kept_version *const *)right)->rank);
}

static void finish_versions(struct kept *kept, GPtrArray *versions)
{
	g_ptr_array_sort(versions, by_rank);
	for (unsigned i = 0; i < versions->len; i++) {
		struct kept_version *version = versions->pdata[i];
		uint64_t rank = version->rank;

		version->rank = 0;
		if (rank)
			version_set_rank(kept, version, rank);
		version_release(kept, version);
	}
	g_hash_table_remove_all(kept->unsaved_versions);
}

void index_load(struct kept *kept, const GArray *rows)
{
	g_autoptr(GArray) files = store_list_named(kept->store, LOG_NAME_PREFIX, true);
	g_autoptr(GHashTable) versions = g_hash_table_new(g_int64_hash, g_int64_equal);
	g_autoptr(GHashTable) unnamed = g_hash_table_new(g_int64_hash, g_int64_equal);
	g_autoptr(GPtrArray) ranked = g_ptr_array_new();
	struct segment_file *file = (struct segment_file *)files->data;
	struct loading loading = { kept, versions, unnamed, ranked };

	for (unsigned i = 0; i < files->len; i++)
		if (g_hash_table_contains(unnamed, &file[i].id))
			disk_remove(&kept->store->disks[file[i].disk], log_name(file[i].id));
		else
			g_hash_table_insert(unnamed, &file[i].id, &file[i]);
	load_rows(&loading, rows, true);
	load_rows(&loading, rows, false);
	finish_versions(kept, ranked);
	for (unsigned i = 0; i < files->len; i++)
		if (g_hash_table_lookup(unnamed, &file[i].id) == &file[i])
			disk_remove(&kept->store->disks[file[i].disk], log_name(file[i].id));
}
