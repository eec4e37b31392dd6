#include "fs/store/segments/segment.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/vfs.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/base/log.h"
#include "fs/store/segments/disks.h"
#include "optimizer/arrays.h"

/* Further ones are opened for each use. */
enum { MAX_OPEN_SEGMENTS = 512 };

static _Atomic uint32_t open_count;

struct segment *segment_new(struct disks *disks, uint32_t disk, uint64_t id, bool is_in_log)
{
	struct segment *segment = g_new(struct segment, 1);

	*segment = (struct segment){
		.disks = disks,
		.disk = disk,
		.id = id,
		.name = segment_name_with(is_in_log ? LOG_NAME_PREFIX : SEGMENT_NAME_PREFIX, id),
		.open_flags = is_in_log ? O_RDWR : O_RDONLY,
		.references = 1,
		.fd = -1,
	};
	return segment;
}

struct segment *segment_share(struct segment *segment)
{
	segment->references++;
	return segment;
}

void segment_free(struct segment *segment)
{
	if (--segment->references)
		return;
	open_count -= segment->fd >= 0;
	clear_fd(&(int){ segment->fd });
	g_free(segment);
}

int segment_fd(struct segment *segment, int *to_close)
{
	const struct disk *disk = &segment->disks->at[segment->disk];
	int known = segment->fd;
	struct statfs filesystem;

	if (known >= 0)
		return known;
	int fd = disk_open(disk, segment->name, segment->open_flags);

	if (fd == -EROFS)
		fd = disk_open(disk, segment->name, O_RDONLY);
	if (fd < 0)
		return fd;
	/* The prefetcher does the reading ahead. */
	posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
	segment->is_in_memory = !fstatfs(fd, &filesystem) && filesystem.f_type == TMPFS_MAGIC;
	if (open_count < MAX_OPEN_SEGMENTS &&
	    atomic_compare_exchange_strong(&segment->fd, &known, fd))
		open_count++;
	else
		*to_close = fd;
	return fd;
}

uint64_t segment_fetched_id(const struct segment *segment)
{
	return segment->open_flags == O_RDONLY && !segment->is_in_memory
		       ? segment->id + segment->disk
		       : 0;
}

struct fetched_file segment_as_fetched(struct segment *segment, int *to_close)
{
	int fd = segment_fd(segment, to_close);

	return (struct fetched_file){ fd, .id = segment_fetched_id(segment) };
}

int segment_read(struct segment *segment, struct fetch_buffer *buffer, void *into,
		 struct byte_range range, bool *was_lost)
{
	auto_fd to_close = -1;
	struct fetched_file file = segment_as_fetched(segment, &to_close);

	if (file.fd < 0)
		return file.fd;
	ssize_t count = buffer ? fetch_buffer_read(buffer, &file, range, into, was_lost)
			       : read_fully(file.fd, into, range_bytes(range), range.begin_bytes);

	return count < 0 ? (int)count : (uint64_t)count < range_bytes(range) ? -ENODATA : 0;
}

void segment_drop_pages(struct segment *segment, struct byte_range range)
{
	auto_fd to_close = -1;

	drop_range(segment_fd(segment, &to_close), range.begin_bytes, range_bytes(range));
}

bool segment_report(struct segment *segment, int error)
{
	const char *cause = "cannot be read";

	if (segment->is_lost || error_is_shortage(error))
		return false;
	if (error == -EUCLEAN)
		cause = "has a wrong checksum";
	else if (error == -ENOENT)
		cause = "is missing";
	else if (error == -ENODATA)
		cause = "is cut short";
	else
		disk_report(&segment->disks->at[segment->disk], error);
	if (error != -EUCLEAN)
		segment->is_lost = true;
	segment->disks->errors++;
	if (!atomic_exchange(&segment->disks->has_logged_damage, true))
		log_line(LOG_WARNING, "%s of the store %s; the dataset serves in its place",
			 segment->name.text, cause);
	return true;
}

void segment_remove(struct segment *segment)
{
	segment->is_lost = true;
	disk_remove(&segment->disks->at[segment->disk], segment->name);
}

struct served_range {
	struct segment *segment;
	struct byte_range range;
};

void served_ranges_add(struct served_ranges *served, struct segment *segment,
		       struct byte_range range)
{
	guard(&served->lock);
	if (!served->ranges)
		served->ranges = g_array_new(FALSE, FALSE, sizeof(struct served_range));
	g_array_append_vals(served->ranges, &(struct served_range){ segment_share(segment), range },
			    1);
}

static int by_place(const void *left, const void *right)
{
	const struct served_range *a = left, *b = right;

	return COMPARE((uintptr_t)a->segment, (uintptr_t)b->segment)
		       ?: COMPARE(a->range.begin_bytes, b->range.begin_bytes);
}

void served_ranges_drop(struct served_ranges *served)
{
	mutex_lock(&served->lock);
	g_autoptr(GArray) ranges = g_steal_pointer(&served->ranges);

	mutex_unlock(&served->lock);
	if (!ranges)
		return;
	g_array_sort(ranges, by_place);
	for (unsigned i = 0; i < ranges->len; i++) {
		struct served_range *each = &g_array_index(ranges, struct served_range, i),
				    *next = each + 1;

		if (i + 1 < ranges->len && next->segment == each->segment &&
		    next->range.begin_bytes <= each->range.end_bytes)
			next->range.begin_bytes = each->range.begin_bytes;
		else
			segment_drop_pages(each->segment, each->range);
		segment_free(each->segment);
	}
}
