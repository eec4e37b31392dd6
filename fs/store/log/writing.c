/* The log's segments: appending to them, syncing them and deleting them. */
#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/heap.h"
#include "fs/store/log/log.h"
#include "fs/store/log/pages.h"
#include "fs/store/log/state.h"

/* A segment is evicted whole, so a small room needs small ones. Its row in the index is saved
 * whole, so it has a bound on its extents too. */
enum { SEGMENTS_IN_THE_ROOM = 32, MIN_LOG_SEGMENT_BYTES = 128 * 1024, MAX_SEGMENT_EXTENTS = 16384 };
enum { WRITE_BEHIND_BYTES = 2 << 20 };
/* What was read from a segment is in the mount's own cache too. */
enum { CACHED_FOR_S = 2 };
/* What is only in memory and has not been read by then was fetched in vain. */
#define HELD_FOR_NS (10 * NS_PER_S)

struct log *log_new(struct file_table *files, struct disks *disks)
{
	struct log *log = g_new0(struct log, 1);

	log->files = files;
	log->disks = disks;
	log->lock = &files->lock;
	log->writing.rank = RANK_LOG_WRITING;
	log->setup.dataset = CLOUD_DEVICE;
	log->by_rank = heap_reserve(MAX_LOG_EXTENTS * sizeof(void *));
	log->segments = g_ptr_array_new();
	log->unsaved_files = g_hash_table_new(NULL, NULL);
	log->deleted_ids = g_array_new(FALSE, FALSE, sizeof(uint64_t));
	folder_order_init(&log->folders);
	return log;
}

static void log_segment_free(struct log_segment *segment)
{
	segment_free(segment->file);
	g_free(segment->extents);
	g_free(segment);
}

void log_free(struct log *log)
{
	while (log->pending.length || log->refused.length)
		held_extent_free(log, g_queue_peek_head(&log->pending)
					      ?: g_queue_peek_head(&log->refused));
	for (unsigned i = 0; i < log->segments->len; i++)
		log_segment_free(log->segments->pdata[i]);
	g_ptr_array_unref(log->segments);
	g_array_unref(log->deleted_ids);
	folder_order_clear(&log->folders);
	g_hash_table_unref(log->unsaved_files);
	heap_release(log->by_rank, MAX_LOG_EXTENTS * sizeof(void *));
	g_free(log);
}

void log_configure(struct log *log, const struct log_setup *setup)
{
	guard(log->lock);
	log->setup = *setup;
}

struct log_size log_size(struct log *log)
{
	guard(log->lock);
	struct log_size size = log->size;
	uint64_t free_bytes = log_free_bytes(log);

	size.free_bytes = free_bytes - MIN(free_bytes, log->memory_bytes);
	return size;
}

static void resize_segment(struct log *log, struct log_segment *segment, uint32_t file_bytes)
{
	log->disks->at[segment->file->disk].log_bytes +=
		log_disk_bytes(file_bytes) - log_disk_bytes(segment->file_bytes);
	log->size.dead_bytes += (uint64_t)file_bytes - segment->file_bytes;
	segment->file_bytes = file_bytes;
}

struct log_segment *log_segment_add(struct log *log, uint64_t id, uint32_t disk,
				    uint32_t file_bytes)
{
	struct log_segment *segment = g_new0(struct log_segment, 1);

	segment->file = segment_new(log->disks, disk, id, true);
	segment->ticket = ++log->last_ticket;
	resize_segment(log, segment, file_bytes);
	g_ptr_array_add(log->segments, segment);
	return segment;
}

void log_segment_touch(struct log *log, struct log_segment *segment)
{
	segment->floor = log->floor;
	segment->used_at_s = clock_ns(CLOCK_REALTIME_COARSE) / NS_PER_S;
	segment->is_used = segment->is_cached = true;
}

void log_segment_remove(struct log *log, struct log_segment *segment)
{
	struct log_segment **heads = log->heads[segment->file->disk];

	for (uint32_t i = 0; i < segment->extent_count; i++)
		if (segment->extents[i].file)
			extent_drop(log, &segment->extents[i]);
	g_ptr_array_remove(log->segments, segment);
	g_array_append_val(log->deleted_ids, segment->file->id);
	for (int pins = 0; pins < 2; pins++)
		heads[pins] = heads[pins] == segment ? NULL : heads[pins];
	mutex_unlock(log->lock);
	segment_remove(segment->file);
	mutex_lock(log->lock);
	resize_segment(log, segment, 0);
	log->size.stale_bytes -= segment->stale_bytes;
	log_segment_free(segment);
}

/* The segment that so many bytes are to be appended to. */
static struct log_segment *head_for(struct log *log, uint32_t disk, bool is_pinned,
				    uint64_t stored_bytes)
{
	struct log_segment *head = log->heads[disk][is_pinned];
	uint64_t most_bytes = CLAMP(log->room.total_bytes / SEGMENTS_IN_THE_ROOM,
				    MIN_LOG_SEGMENT_BYTES, MAX_LOG_SEGMENT_BYTES);

	if (head && !head->is_damaged && head->file_bytes + stored_bytes <= most_bytes &&
	    head->extent_count < MAX_SEGMENT_EXTENTS)
		return head;
	if (head)
		log->disk = (disk + 1) % log->disks->count;
	return log->heads[disk][is_pinned] = log_segment_add(log, segment_new_id(), disk, 0);
}

static int write_at_end(struct segment *file, const struct log_pages *pages, const uint8_t *bytes)
{
	uint64_t end_bytes = pages->position + log_bytes(pages->size_bytes);
	auto_fd to_close = pages->position ? -1
					   : disk_open(&file->disks->at[file->disk], file->name,
						       O_RDWR | O_CREAT);
	int fd = pages->position ? segment_fd(file, &to_close) : to_close;
	int error = fd < 0 ? fd : log_write_pages(fd, pages, bytes);

	/* Left to the kernel, the writing would all come with the sync, and hold up an unmount. */
	if (!error && end_bytes / WRITE_BEHIND_BYTES != pages->position / WRITE_BEHIND_BYTES)
		sync_file_range(fd, 0, (off_t)(end_bytes - end_bytes % WRITE_BEHIND_BYTES),
				SYNC_FILE_RANGE_WRITE);
	return error;
}

int log_append(struct log *log, uint32_t disk, struct held_extent *held)
{
	struct log_extent *extent = &held->extent;
	uint32_t stored_bytes = (uint32_t)log_bytes(extent->size_bytes);

	if (!extent->file)
		return -ESTALE;
	struct log_segment *head = head_for(log, disk, extent->file->pin != PIN_NONE, stored_bytes);
	struct log_pages pages = { extent->file->version, extent->offset_bytes, extent->size_bytes,
				   head->file_bytes };

	resize_segment(log, head, head->file_bytes + stored_bytes);
	mutex_unlock(log->lock);
	int error = write_at_end(head->file, &pages, g_bytes_get_data(held->bytes, NULL));

	mutex_lock(log->lock);
	head->is_unsynced = head->is_unsaved = true;
	if (error) {
		head->is_damaged = true;
		disks_report_write(log->disks, disk, error);
		return error;
	}
	if (!extent->file || head->file->is_lost)
		return -ESTALE;
	log->disks->bytes_written += extent->size_bytes;
	log_segment_touch(log, head);
	struct log_extent *last =
		head->extent_count ? &head->extents[head->extent_count - 1] : NULL;

	if (last && last->file == extent->file && log_extent_end(last) == extent->offset_bytes &&
	    last->position + log_bytes(last->size_bytes) == pages.position &&
	    last->reason == extent->reason && last->is_new == extent->is_new &&
	    last->size_bytes + extent->size_bytes <= MAX_EXTENT_BYTES) {
		/* It goes on where the last one ends, in its file and in the segment. */
		extent_count(log, last, -1);
		last->size_bytes += extent->size_bytes;
		last->unread_bytes += extent->unread_bytes;
		last->saved_s += extent->saved_s;
		extent_count(log, last, 1);
	} else {
		extent_place(log, extent, head, pages.position);
		extent->file = NULL;
		log->size.extent_count--;
	}
	held_extent_free(log, held);
	return 0;
}

struct held_extent *log_first_arrived(const struct log *log)
{
	for (GList *link = log->pending.head; link; link = link->next)
		if (((struct held_extent *)link->data)->state == EXTENT_ARRIVED)
			return link->data;
	return NULL;
}

void log_write_arrived(struct log *log, int64_t deadline_ns)
{
	struct held_extent *held;

	for (unsigned count = log->pending.length;
	     count-- && monotonic_ns() < deadline_ns && (held = log_first_arrived(log));) {
		const struct log_extent *extent = &held->extent;

		held->state = EXTENT_WRITING;
		uint32_t disk = log_make_room(log, extent->size_bytes, extent->reason);

		if (disk != NONE && !log_append(log, disk, held))
			continue;
		held->state = EXTENT_ARRIVED;
		if (disk == NONE && extent->file)
			log_note_eviction(log, extent->file);
		if (extent->file && extent->unread_bytes)
			held_extent_refuse(log, held);
		else
			held_extent_free(log, held);
	}
}

void log_drain(struct log *log)
{
	guard(&log->writing);
	guard(log->lock);
	log_write_arrived(log, INT64_MAX);
}

void log_sync(struct log *log)
{
	for (unsigned i = log->segments->len; i--;) {
		struct log_segment *segment = log->segments->pdata[i];
		auto_fd to_close = -1;

		if (!segment->is_unsynced)
			continue;
		segment->is_unsynced = false;
		mutex_unlock(log->lock);
		bool has_failed = fdatasync(segment_fd(segment->file, &to_close));

		mutex_lock(log->lock);
		log->disks->errors += has_failed;
		if (has_failed)
			log_segment_remove(log, segment);
	}
}

void log_release_memory(struct log *log)
{
	int64_t now_s = clock_ns(CLOCK_REALTIME_COARSE) / NS_PER_S;

	for (struct held_extent *held; (held = g_queue_peek_head(&log->refused)) &&
				       held->arrived_ns < monotonic_ns() - HELD_FOR_NS;)
		held_extent_free(log, held);
	for (unsigned i = 0; i < log->segments->len; i++) {
		struct log_segment *segment = log->segments->pdata[i];

		if (!segment->is_cached || now_s - segment->used_at_s < CACHED_FOR_S)
			continue;
		segment->is_cached = false;
		segment->ticket = ++log->last_ticket;
		mutex_unlock(log->lock);
		segment_drop_pages(segment->file, EVERY_BYTE);
		mutex_lock(log->lock);
	}
}
