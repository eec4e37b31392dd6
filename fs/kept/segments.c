/* The log's files: appending to them, reading them and deleting them. */
#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/log.h"
#include "fs/kept/state.h"

/* A segment is evicted whole, so a small room needs small ones. */
enum { SEGMENTS_IN_THE_ROOM = 32, MIN_LOG_SEGMENT_BYTES = 128 * 1024 };
enum { MAX_IDLE_OPEN_SEGMENTS = 128, WRITE_BEHIND_BYTES = 2 << 20 };

/* What was read from a segment is in the mount's own cache too. */
enum { CACHED_FOR_S = 2 };

struct log_segment *log_segment_add(struct kept *kept, uint64_t id, uint32_t disk)
{
	struct log_segment *segment = g_new(struct log_segment, 1);

	*segment = (struct log_segment){ .id = id, .disk = disk, .fd = -1 };
	g_ptr_array_add(kept->segments, segment);
	return segment;
}

void log_segment_grow(struct kept *kept, struct log_segment *segment, uint32_t file_bytes)
{
	kept->store->disks[segment->disk].log_bytes +=
		log_disk_bytes(file_bytes) - log_disk_bytes(segment->file_bytes);
	kept->size.dead_bytes += (uint64_t)file_bytes - segment->file_bytes;
	segment->file_bytes = file_bytes;
}

void log_segment_touch(struct kept *kept, struct log_segment *segment)
{
	segment->floor = kept->floor;
	segment->used_at_s = clock_ns(CLOCK_REALTIME_COARSE) / NS_PER_S;
	segment->is_used = segment->is_cached = true;
}

int log_segment_enter(struct kept *kept, struct log_segment *segment)
{
	const struct disk *disk = &kept->store->disks[segment->disk];
	int flags = segment->file_bytes ? O_RDWR : O_RDWR | O_CREAT;

	segment->user_count++;
	if (segment->fd >= 0)
		return segment->fd;
	mutex_unlock(&kept->lock);
	auto_fd fd = disk_open(disk, log_name(segment->id), flags);

	if (fd == -EROFS)
		fd = disk_open(disk, log_name(segment->id), O_RDONLY);
	/* Its readers do their own reading ahead. */
	posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
	mutex_lock(&kept->lock);
	if (fd >= 0 && segment->fd < 0) {
		segment->fd = steal_fd(&fd);
		kept->open_count++;
	}
	return segment->fd < 0 ? fd : segment->fd;
}

static void close_segment(struct kept *kept, struct log_segment *segment)
{
	kept->open_count -= segment->fd >= 0;
	clear_fd(&segment->fd);
}

void log_segment_leave(struct kept *kept, struct log_segment *segment)
{
	if (--segment->user_count || !segment->is_removed)
		return;
	close_segment(kept, segment);
	g_free(segment);
}

void log_drop_idle_pages(struct kept *kept)
{
	int64_t now_s = clock_ns(CLOCK_REALTIME_COARSE) / NS_PER_S;

	for (unsigned i = 0; i < kept->segments->len; i++) {
		struct log_segment *segment = kept->segments->pdata[i];

		if (!segment->is_cached || segment->fd < 0 ||
		    now_s - segment->used_at_s < CACHED_FOR_S)
			continue;
		int fd = log_segment_enter(kept, segment);

		segment->is_cached = false;
		segment->advised = 0;
		mutex_unlock(&kept->lock);
		posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
		mutex_lock(&kept->lock);
		log_segment_leave(kept, segment);
	}
}

void log_close_idle_segments(struct kept *kept)
{
	for (unsigned i = 0; kept->open_count > MAX_IDLE_OPEN_SEGMENTS && i < kept->segments->len;
	     i++) {
		struct log_segment *segment = kept->segments->pdata[i];

		if (!segment->user_count)
			close_segment(kept, segment);
	}
}

static void remove_extents(struct kept *kept, struct log_segment *segment)
{
	while (segment->extents.length)
		extent_remove(kept, g_queue_peek_head(&segment->extents));
}

void log_segment_remove(struct kept *kept, struct log_segment *segment)
{
	remove_extents(kept, segment);
	g_ptr_array_remove(kept->segments, segment);
	g_array_append_val(kept->deleted_ids, segment->id);
	for (int pins = 0; pins < 2; pins++)
		if (kept->heads[segment->disk][pins] == segment)
			kept->heads[segment->disk][pins] = NULL;
	segment->is_removed = true;
	segment->user_count++;
	mutex_unlock(&kept->lock);
	disk_remove(&kept->store->disks[segment->disk], log_name(segment->id));
	mutex_lock(&kept->lock);
	kept->store->disks[segment->disk].log_bytes -= log_disk_bytes(segment->file_bytes);
	kept->size.dead_bytes -= segment->file_bytes;
	kept->size.stale_bytes -= segment->stale_bytes;
	log_segment_leave(kept, segment);
}

/* A wrong checksum costs one extent, and anything else the segment. */
static void report_damage(struct kept *kept, struct log_segment *segment,
			  struct kept_version *version, uint64_t offset_bytes, int error)
{
	struct kept_extent *extent = extent_after(version, offset_bytes);

	if (segment->is_removed || error == -EMFILE || error == -ENFILE || error == -ENOMEM)
		return;
	kept->store->errors++;
	if (!kept->has_logged_damage)
		log_line(LOG_WARNING, "%s of the store is damaged; the dataset serves in its place",
			 log_name(segment->id).text);
	kept->has_logged_damage = segment->is_damaged = true;
	if (error != -EUCLEAN)
		remove_extents(kept, segment);
	else if (extent && extent->state == EXTENT_LOGGED && extent->segment == segment)
		extent_remove(kept, extent);
	if (error != -EUCLEAN && error != -ENOENT && error != -ENODATA)
		disk_report(&kept->store->disks[segment->disk], error);
}

int extent_read(struct kept *kept, struct kept_extent *extent, struct byte_range range,
		uint8_t *into)
{
	struct log_segment *segment = extent->segment;
	struct kept_version *version = extent->version;
	struct log_pages pages = {
		version->id, range.begin_bytes, (uint32_t)(range.end_bytes - range.begin_bytes),
		extent->position + (uint32_t)log_bytes(range.begin_bytes - extent->offset_bytes)
	};

	version->references++;
	int fd = log_segment_enter(kept, segment);

	mutex_unlock(&kept->lock);
	int error = fd < 0 ? fd : log_read_pages(fd, &pages, into);

	mutex_lock(&kept->lock);
	kept->store->disks[segment->disk].bytes_read += pages.size_bytes;
	if (error)
		report_damage(kept, segment, version, range.begin_bytes, error);
	log_segment_leave(kept, segment);
	version_release(kept, version);
	return error;
}

static struct log_segment *head_for(struct kept *kept, uint32_t disk, bool is_pinned,
				    uint64_t stored_bytes)
{
	struct log_segment *head = kept->heads[disk][is_pinned];
	uint64_t most_bytes = CLAMP(kept->room.total_bytes / SEGMENTS_IN_THE_ROOM,
				    MIN_LOG_SEGMENT_BYTES, MAX_LOG_SEGMENT_BYTES);

	if (head && !head->is_damaged && head->file_bytes + stored_bytes <= most_bytes)
		return head;
	if (head)
		kept->disk = (disk + 1) % kept->store->disk_count;
	return kept->heads[disk][is_pinned] = log_segment_add(kept, segment_new_id(), disk);
}

/* Left to the kernel, the writing would all come with the sync, and hold up an unmount. */
static int write_at_end(int fd, const struct log_pages *pages, const uint8_t *bytes)
{
	uint64_t end_bytes = pages->position + log_bytes(pages->size_bytes);
	int error = log_write_pages(fd, pages, bytes);

	if (!error && end_bytes / WRITE_BEHIND_BYTES != pages->position / WRITE_BEHIND_BYTES)
		sync_file_range(fd, 0, (off_t)(end_bytes - end_bytes % WRITE_BEHIND_BYTES),
				SYNC_FILE_RANGE_WRITE);
	return error;
}

int log_append(struct kept *kept, uint32_t disk, struct kept_extent *extent)
{
	uint32_t stored_bytes = (uint32_t)log_bytes(extent->size_bytes);
	struct log_segment *head = head_for(kept, disk, extent->version->is_pinned, stored_bytes);
	struct log_pages pages = { extent->version->id, extent->offset_bytes, extent->size_bytes,
				   head->file_bytes };
	int fd = log_segment_enter(kept, head);

	log_segment_grow(kept, head, head->file_bytes + stored_bytes);
	mutex_unlock(&kept->lock);
	int error = fd < 0 ? fd : write_at_end(fd, &pages, g_bytes_get_data(extent->bytes, NULL));

	mutex_lock(&kept->lock);
	log_segment_leave(kept, head);
	head->is_unsynced = head->is_unsaved = true;
	if (error) {
		head->is_damaged = true;
		kept->store->errors++;
		if (error != -EMFILE && error != -ENFILE)
			disk_report(&kept->store->disks[disk], error);
		return error;
	}
	if (extent->is_removed)
		return -ESTALE;
	kept->store->bytes_written += extent->size_bytes;
	log_segment_touch(kept, head);
	extent_detach(kept, extent);
	extent_place(kept, extent, head, pages.position);
	return 0;
}
