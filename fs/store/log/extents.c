/* Which extents each file has, and the totals that follow from them. */
#include "fs/store/log/log.h"
#include "fs/store/log/pages.h"
#include "fs/store/log/state.h"

static void *key_of(uint64_t offset_bytes)
{
	return GSIZE_TO_POINTER(MIN(offset_bytes / PAGE_BYTES, G_MAXSIZE));
}

static int by_key(const void *left, const void *right)
{
	return COMPARE(GPOINTER_TO_SIZE(left), GPOINTER_TO_SIZE(right));
}

struct log_extent *extent_after(const struct stored_file *file, uint64_t offset_bytes)
{
	if (!file->has_tree)
		return file->extents && log_extent_end(file->extents) > offset_bytes ? file->extents
										     : NULL;
	GTreeNode *next = g_tree_upper_bound(file->extents, key_of(offset_bytes));
	GTreeNode *before = next ? g_tree_node_previous(next) : g_tree_node_last(file->extents);

	if (before && log_extent_end(g_tree_node_value(before)) > offset_bytes)
		return g_tree_node_value(before);
	return next ? g_tree_node_value(next) : NULL;
}

/* Makes it its file's extent at that offset. Most files have only one, and so need no tree. */
static void link_extent(struct log_extent *extent)
{
	struct stored_file *file = extent->file;
	struct log_extent *only = file->has_tree ? NULL : file->extents;

	if (only && only->offset_bytes != extent->offset_bytes) {
		file->has_tree = true;
		file->extents = g_tree_new(by_key);
		g_tree_insert(file->extents, key_of(only->offset_bytes), only);
	}
	if (file->has_tree)
		g_tree_insert(file->extents, key_of(extent->offset_bytes), extent);
	else
		file->extents = extent;
}

/* Takes the file's row out of the index, and the file out of the order of reading. */
void log_drop_rank(struct log *log, struct stored_file *file)
{
	if (file->rank)
		log->by_rank[file->rank % MAX_LOG_EXTENTS] = NULL;
	file->rank = 0;
}

static void forget_file(struct log *log, struct stored_file *file)
{
	if (file->is_saved)
		g_array_append_val(log->deleted_ids, file->version);
	log_drop_rank(log, file);
	g_hash_table_remove(log->unsaved_files, file);
	file->is_saved = false;
}

static void unlink_extent(struct log *log, struct log_extent *extent)
{
	struct stored_file *file = g_steal_pointer(&extent->file);

	log->size.extent_count--;
	if (file->has_tree) {
		g_tree_remove(file->extents, key_of(extent->offset_bytes));
		if (g_tree_nnodes(file->extents))
			return;
		g_tree_unref(file->extents);
	}
	file->extents = NULL;
	file->has_tree = false;
	if (!file->pin)
		forget_file(log, file);
	/* The entry goes now, unless something else keeps it. */
	file->references++;
	file_table_release(log->files, file);
}

void extent_count(struct log *log, const struct log_extent *extent, int sign)
{
	struct log_segment *segment = extent->segment;
	uint64_t bytes = (uint64_t)sign * extent->size_bytes;
	uint64_t stored_bytes = (uint64_t)sign * log_bytes(extent->size_bytes);

	segment->live_bytes += stored_bytes;
	segment->saved_s += sign * (double)extent->saved_s;
	log->size.bytes += bytes;
	log->size.disk_bytes[segment->file->disk] += bytes;
	log->size.dead_bytes -= stored_bytes;
	if (log_extent_is_reserved(extent))
		segment->reserved_bytes += stored_bytes;
	if (extent->file->pin) {
		segment->pinned_bytes += stored_bytes;
		log->size.pinned_bytes += bytes;
	}
	if (extent->reason != KEEP_FOR_WARMING)
		log->size.unread_bytes += (uint64_t)sign * extent->unread_bytes;
}

struct held_extent *extent_hold(struct log *log, const struct log_extent *model)
{
	struct held_extent *held = g_new(struct held_extent, 1);

	*held = (struct held_extent){ *model, .queue = &log->pending, .link.data = held };
	held->extent.segment = NULL;
	link_extent(&held->extent);
	g_queue_push_tail_link(held->queue, &held->link);
	log->memory_bytes += model->size_bytes;
	log->size.extent_count++;
	return held;
}

void extent_place(struct log *log, const struct log_extent *model, struct log_segment *segment,
		  uint32_t position)
{
	if (segment->extent_count == segment->extent_capacity) {
		g_autofree struct log_extent *old = segment->extents;

		segment->extent_capacity = 2 * segment->extent_capacity + 16;
		segment->extents = g_new(struct log_extent, segment->extent_capacity);
		for (uint32_t i = 0; i < segment->extent_count; i++) {
			segment->extents[i] = old[i];
			if (old[i].file)
				link_extent(&segment->extents[i]);
		}
	}
	struct log_extent *extent = &segment->extents[segment->extent_count++];

	*extent = *model;
	extent->segment = segment;
	extent->position = position % (1U << POSITION_BITS);
	link_extent(extent);
	extent_count(log, extent, 1);
	log->size.extent_count++;
	segment->is_unsaved = true;
	if (!extent->file->is_saved)
		g_hash_table_add(log->unsaved_files, extent->file);
}

void held_extent_free(struct log *log, struct held_extent *held)
{
	if (held->extent.file)
		unlink_extent(log, &held->extent);
	g_queue_unlink(held->queue, &held->link);
	g_bytes_unref(held->bytes);
	log->memory_bytes -= held->extent.size_bytes;
	g_free(held);
}

void held_extent_refuse(struct log *log, struct held_extent *held)
{
	g_queue_unlink(held->queue, &held->link);
	held->queue = &log->refused;
	g_queue_push_tail_link(held->queue, &held->link);
}

void extent_drop(struct log *log, struct log_extent *extent)
{
	struct held_extent *held = extent->segment ? NULL : (struct held_extent *)extent;

	if (!held) {
		extent_count(log, extent, -1);
		extent->segment->is_unsaved = true;
	}
	unlink_extent(log, extent);
	if (held && held->state == EXTENT_ARRIVED)
		held_extent_free(log, held);
	else if (held)
		pthread_cond_broadcast(&log->arrived);
}

void log_note_changed(struct log *log, struct stored_file *file)
{
	if (file->is_saved || file->pin)
		g_hash_table_add(log->unsaved_files, file);
}

uint64_t log_drop_file(struct log *log, struct stored_file *file)
{
	uint64_t bytes = 0;

	if (!file->is_keepable && (file->pin || !file->is_saved))
		return 0;
	log->must_save |= file->is_saved;
	for (struct log_extent *extent; (extent = extent_after(file, 0));
	     extent_drop(log, extent)) {
		if (extent->segment) {
			extent->segment->stale_bytes += extent->size_bytes;
			bytes += extent->size_bytes;
		}
	}
	log->size.stale_bytes += bytes;
	forget_file(log, file);
	file->version = file_version_new_id();
	file->is_keepable = file->lacks_acl = false;
	file_table_set_details(log->files, file, (struct file_details){ 0 });
	log_note_changed(log, file);
	pthread_cond_signal(&log->wake);
	return bytes;
}

static void set_reason(struct log *log, struct log_extent *extent, enum keep_reason reason)
{
	if (!extent->segment) {
		extent->reason = reason;
		return;
	}
	extent_count(log, extent, -1);
	extent->segment->is_unsaved |= extent->reason != reason;
	extent->reason = reason;
	extent_count(log, extent, 1);
}

void log_set_pin(struct log *log, struct stored_file *file, enum pin pin)
{
	if (file->pin == pin)
		return;
	/* The extents are taken off the totals, and then added again as what they have become. */
	for (int sign = -1; sign <= 1; sign += 2) {
		for (struct log_extent *extent = extent_after(file, 0); extent;
		     extent = extent_after(file, log_extent_end(extent))) {
			if (extent->segment)
				extent_count(log, extent, sign);
			if (sign > 0 && !pin && extent->reason == KEEP_FOR_WARMING)
				set_reason(log, extent, KEEP_FOR_READER);
		}
		file->pin = pin;
	}
	log->files->has_had_pins = true;
	log->must_save |= file->is_saved && !pin;
	if (pin || file->extents)
		log_note_changed(log, file);
	else
		forget_file(log, file);
}

void log_set_holes(struct log *log, struct file_version version, GArray *holes)
{
	guard(log->lock);
	struct file_details details = *file_table_details(log->files, version.file);

	if (version.id != version.file->version)
		return;
	details.holes = holes;
	file_table_set_details(log->files, version.file, details);
	log_note_changed(log, version.file);
}

void log_mark_warmed(struct log *log, struct file_version version, struct byte_range range)
{
	guard(log->lock);
	for (struct log_extent *extent; version.id == version.file->version &&
					(extent = extent_after(version.file, range.begin_bytes)) &&
					extent->offset_bytes < range.end_bytes;) {
		range.begin_bytes = log_extent_end(extent);
		set_reason(log, extent, KEEP_FOR_WARMING);
		if (extent->segment)
			log_segment_touch(log, extent->segment);
		else if (((struct held_extent *)extent)->queue == &log->refused)
			extent_drop(log, extent);
	}
}

struct log_share log_share_of(struct log *log, const char *path)
{
	guard(log->lock);
	const struct stored_file *file = file_table_find(log->files, path);
	struct log_share share = { 0 };

	for (const struct log_extent *extent = file ? extent_after(file, 0) : NULL; extent;
	     extent = extent_after(file, log_extent_end(extent))) {
		uint32_t bytes = extent->segment ? extent->size_bytes : 0;

		share.bytes += bytes;
		share.reserved_bytes += log_extent_is_reserved(extent) ? bytes : 0;
		share.pinned_bytes += file->pin ? bytes : 0;
	}
	return share;
}

void log_set_rank(struct log *log, struct stored_file *file, uint32_t rank)
{
	struct stored_file **slot = &log->by_rank[rank % MAX_LOG_EXTENTS];

	if (file->rank || !rank)
		return;
	if (*slot)
		(*slot)->rank = 0;
	*slot = file;
	file->rank = rank;
	log->first_rank = MIN(log->first_rank ?: rank, rank);
	log->last_rank = MAX(log->last_rank, rank);
	log_note_changed(log, file);
}

GStrv log_successors(struct log *log, const struct stored_file *file, uint32_t count)
{
	enum { MOST_RANKS_TRIED = 4096 };
	GStrv paths = g_new0(char *, count + 1), next = paths;

	guard(log->lock);
	if (file && !file->rank)
		return paths;
	while (log->first_rank < log->last_rank && !log->by_rank[log->first_rank % MAX_LOG_EXTENTS])
		log->first_rank++;
	uint64_t first = file ? file->rank + UINT64_C(1) : log->first_rank;

	for (uint64_t rank = first;
	     rank <= MIN(log->last_rank, first + MOST_RANKS_TRIED) && next < paths + count; rank++)
		if (log->by_rank[rank % MAX_LOG_EXTENTS])
			*next++ = g_strdup(log->by_rank[rank % MAX_LOG_EXTENTS]->path);
	return paths;
}

/* If an offset lies inside one of the file's extents in a segment, cuts that in two there. */
static void split_at(struct log *log, struct stored_file *file, uint64_t offset_bytes)
{
	struct log_extent *extent = extent_after(file, offset_bytes);

	if (!extent || !extent->segment || extent->offset_bytes >= offset_bytes)
		return;
	uint32_t size_bytes = (uint32_t)(offset_bytes - extent->offset_bytes);
	double share = (double)size_bytes / extent->size_bytes;
	struct log_extent rest = *extent;

	extent_count(log, extent, -1);
	extent->size_bytes = size_bytes;
	extent->unread_bytes = (uint32_t)(extent->unread_bytes * share);
	extent->saved_s *= (float)share;
	extent_count(log, extent, 1);
	rest.offset_bytes = offset_bytes;
	rest.size_bytes -= size_bytes;
	rest.unread_bytes = MIN(rest.unread_bytes - extent->unread_bytes, rest.size_bytes);
	rest.saved_s -= extent->saved_s;
	extent_place(log, &rest, rest.segment, rest.position + (uint32_t)log_bytes(size_bytes));
}

void log_trim(struct log *log, const struct file_record *record, struct byte_range range)
{
	guard(log->lock);
	struct stored_file *file = file_table_hold(log->files, record->path);
	struct stamp stamp = stored_file_record(file).stamp;

	if (!file->pin && stamp_equal(&stamp, &record->stamp) && !range_is_empty(range)) {
		split_at(log, file, range.begin_bytes);
		split_at(log, file, range.end_bytes);
		for (struct log_extent *extent; (extent = extent_after(file, range.begin_bytes)) &&
						extent->offset_bytes < range.end_bytes;) {
			range.begin_bytes = log_extent_end(extent);
			if (extent->segment && !log_extent_is_reserved(extent))
				extent_drop(log, extent);
		}
	}
	file_table_release(log->files, file);
}
