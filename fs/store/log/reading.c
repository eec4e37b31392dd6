/* Claiming extents, serving them, and checking that they can be served. */
#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/store/log/log.h"
#include "fs/store/log/pages.h"
#include "fs/store/log/state.h"

enum { MAX_CLAIM_BYTES = 1 << 20, WAKE_WRITER_BYTES = 2 << 20 };
/* An extent's worth comes from about so many of its last readings. */
enum { REMEMBERED_READINGS = 4 };

static struct byte_range in_pages(struct byte_range range, uint64_t limit_bytes)
{
	return (struct byte_range){
		range.begin_bytes / PAGE_BYTES * PAGE_BYTES,
		MIN((range.end_bytes + PAGE_BYTES - 1) / PAGE_BYTES * PAGE_BYTES, limit_bytes)
	};
}

static bool has_lapsed(struct file_version version)
{
	return version.id != version.file->version;
}

/* The extent that has a byte, or NULL. */
static struct log_extent *extent_at(struct file_version version, uint64_t offset_bytes)
{
	struct log_extent *extent =
		has_lapsed(version) ? NULL : extent_after(version.file, offset_bytes);

	return extent && extent->offset_bytes <= offset_bytes ? extent : NULL;
}

#define BEYOND_ALL ((struct byte_range){ UINT64_MAX, UINT64_MAX })

/* The first that ends after the offset, or BEYOND_ALL. */
static struct byte_range hole_after(const struct log *log, const struct stored_file *file,
				    uint64_t offset_bytes)
{
	const GArray *holes = file_table_details(log->files, file)->holes;
	unsigned low = 0, high = holes ? holes->len : 0;

	while (low < high) {
		unsigned middle = low + (high - low) / 2;

		if (g_array_index(holes, struct byte_range, middle).end_bytes > offset_bytes)
			high = middle;
		else
			low = middle + 1;
	}
	return holes && low < holes->len ? g_array_index(holes, struct byte_range, low)
					 : BEYOND_ALL;
}

struct byte_range log_first_gap(const struct log *log, const struct stored_file *file,
				struct byte_range range)
{
	for (uint64_t at = range.begin_bytes; at < range.end_bytes;) {
		const struct log_extent *extent = extent_after(file, at);
		struct byte_range next = hole_after(log, file, at);

		if (extent && extent->offset_bytes < next.begin_bytes)
			next = range_at(extent->offset_bytes, extent->size_bytes);
		if (next.begin_bytes > at)
			return (struct byte_range){ at, MIN(next.begin_bytes, range.end_bytes) };
		at = next.end_bytes;
	}
	return range_at(range.end_bytes, 0);
}

struct byte_range log_gap(struct log *log, struct file_version version, struct byte_range range)
{
	if (!version.id)
		return range;
	guard(log->lock);
	return has_lapsed(version) ? range : log_first_gap(log, version.file, range);
}

static bool make_memory_for(struct log *log, uint32_t size_bytes)
{
	while (log->memory_bytes + size_bytes > log->memory_bound_bytes && log->refused.length)
		held_extent_free(log, g_queue_peek_head(&log->refused));
	return log->memory_bytes + size_bytes <= log->memory_bound_bytes;
}

void log_set_memory(struct log *log, uint64_t bound_bytes)
{
	guard(log->lock);
	log->memory_bound_bytes = bound_bytes;
	make_memory_for(log, 0);
}

uint64_t log_memory_bytes(struct log *log)
{
	guard(log->lock);
	return log->memory_bytes;
}

struct held_extent *log_claim(struct log *log, struct file_version version,
			      struct byte_range *range, enum keep_reason reason)
{
	const struct device *dataset = &log->setup.dataset;

	if (!version.id)
		return NULL;
	guard(log->lock);
	struct stored_file *file = version.file;

	if (has_lapsed(version))
		return NULL;
	struct byte_range gap = log_first_gap(log, file, in_pages(*range, file->size_bytes));
	uint32_t size_bytes = (uint32_t)MIN(range_bytes(gap), MAX_CLAIM_BYTES);

	if (!size_bytes || !make_memory_for(log, size_bytes))
		return NULL;
	struct log_extent model = { file,
				    NULL,
				    gap.begin_bytes,
				    size_bytes,
				    .unread_bytes = size_bytes,
				    .reason = reason,
				    .is_new = true };

	/* Whoever warms bytes expects them to be read. */
	if (reason == KEEP_FOR_WARMING)
		model.saved_s = (float)(dataset->latency_s + size_bytes / dataset->bytes_per_s);
	*range = range_at(gap.begin_bytes, size_bytes);
	return extent_hold(log, &model);
}

void log_deliver(struct log *log, struct held_extent *held, GBytes *bytes)
{
	guard(log->lock);
	const struct stored_file *file = held->extent.file;

	held->state = EXTENT_ARRIVED;
	held->bytes = bytes;
	held->arrived_ns = monotonic_ns();
	if (!bytes || !file)
		held_extent_free(log, held);
	else if ((!log->setup.writes || file->is_held_back) &&
		 held->extent.reason != KEEP_FOR_WARMING && !file->pin)
		held_extent_refuse(log, held);
	else if (log->memory_bytes >= WAKE_WRITER_BYTES)
		pthread_cond_signal(&log->wake);
	pthread_cond_broadcast(&log->arrived);
}

int extent_read(struct log *log, const struct log_extent *extent, struct byte_range range,
		uint8_t *into)
{
	struct log_segment *segment = extent->segment;
	ptrdiff_t index = extent - segment->extents;
	owned(segment) file = segment_share(segment->file);
	struct log_pages pages = {
		extent->file->version, range.begin_bytes, (uint32_t)range_bytes(range),
		extent->position + (uint32_t)log_bytes(range.begin_bytes - extent->offset_bytes)
	};

	mutex_unlock(log->lock);
	int error = log_read_pages(file, &pages, into);

	log->disks->at[file->disk].bytes_read += pages.size_bytes;
	mutex_lock(log->lock);
	/* A segment that has been freed meanwhile is lost, and is not reported. */
	if (!error || !segment_report(file, error))
		return error;
	segment->is_damaged = true;
	for (uint32_t i = 0; i < segment->extent_count; i++)
		if (segment->extents[i].file && (i == index || file->is_lost))
			extent_drop(log, &segment->extents[i]);
	return error;
}

static void note_use(struct log *log, struct log_extent *extent, uint32_t size_bytes,
		     struct log_use *use)
{
	const struct device *dataset = &log->setup.dataset;
	uint32_t first_bytes = MIN(size_bytes, extent->unread_bytes);

	if (extent->reason == KEEP_FOR_FILL)
		use->filled_bytes += first_bytes;
	else if (extent->is_new && extent->reason != KEEP_FOR_WARMING)
		use->new_bytes += extent->segment ? first_bytes : size_bytes;
	if (extent->segment)
		extent_count(log, extent, -1);
	extent->unread_bytes -= first_bytes;
	extent->saved_s *= 1 - (float)size_bytes / (float)extent->size_bytes / REMEMBERED_READINGS;
	extent->saved_s +=
		(float)((use->seeks ? dataset->latency_s : 0) + size_bytes / dataset->bytes_per_s);
	use->seeks = false;
	if (extent->segment) {
		extent_count(log, extent, 1);
		log_segment_touch(log, extent->segment);
	}
	log_set_rank(log, extent->file, log->last_rank + 1);
}

static size_t read_hole(struct log *log, struct file_version version, struct byte_range range,
			uint8_t *into)
{
	struct byte_range hole = hole_after(log, version.file, range.begin_bytes);

	if (has_lapsed(version) || hole.begin_bytes > range.begin_bytes)
		return 0;
	range.end_bytes = MIN(range.end_bytes, hole.end_bytes);
	memset(into, 0, range_bytes(range));
	return range_bytes(range);
}

size_t log_read(struct log *log, struct file_version version, struct byte_range range,
		uint8_t *into, struct log_use *use)
{
	struct log_extent *extent;

	if (!version.id)
		return 0;
	guard(log->lock);
	while ((extent = extent_at(version, range.begin_bytes)) && !extent->segment &&
	       ((struct held_extent *)extent)->state == EXTENT_CLAIMED)
		cond_wait(&log->arrived, log->lock);
	if (!extent)
		return read_hole(log, version, range, into);
	range.end_bytes = MIN(range.end_bytes, log_extent_end(extent));
	struct byte_range pages = in_pages(range, log_extent_end(extent));
	struct log_use before = use ? *use : (struct log_use){ 0 };
	size_t size_bytes = range_bytes(range);

	if (use)
		note_use(log, extent, (uint32_t)size_bytes, use);
	if (!extent->segment) {
		struct held_extent *held = (struct held_extent *)extent;
		g_autoptr(GBytes) bytes = g_bytes_ref(held->bytes);
		const uint8_t *from = g_bytes_get_data(bytes, NULL);

		from += range.begin_bytes - extent->offset_bytes;
		if (held->queue == &log->refused && !extent->unread_bytes)
			held_extent_free(log, held);
		mutex_unlock(log->lock);
		memcpy(into, from, size_bytes);
		mutex_lock(log->lock);
		return size_bytes;
	}
	/* A page is checked whole. */
	g_autofree uint8_t *whole =
		range_bytes(pages) > size_bytes ? g_malloc(range_bytes(pages)) : NULL;

	if (extent_read(log, extent, pages, whole ?: into)) {
		if (use)
			*use = before;
		return 0;
	}
	if (whole)
		memcpy(into, whole + (range.begin_bytes - pages.begin_bytes), size_bytes);
	return size_bytes;
}

struct log_place log_locate(struct log *log, struct file_version version, uint64_t offset_bytes)
{
	guard(log->lock);
	const struct log_extent *extent = extent_at(version, offset_bytes);

	if (!extent || !extent->segment)
		return (struct log_place){ 0 };
	return (struct log_place){ extent->segment->ticket,
				   extent->position +
					   (uint32_t)log_bytes(offset_bytes - extent->offset_bytes),
				   extent->segment->file_bytes };
}

struct segment *log_find_segment(struct log *log, uint32_t ticket)
{
	guard(log->lock);
	for (unsigned i = 0; i < log->segments->len; i++) {
		const struct log_segment *segment = log->segments->pdata[i];

		if (segment->ticket == ticket)
			return segment_share(segment->file);
	}
	return NULL;
}

/* Segments keep their order as others come and go, so going backwards misses none. */
bool log_verify_next(struct log *log, struct log_verifying *verifying)
{
	g_autofree uint8_t *buffer = g_malloc(MAX_EXTENT_BYTES);
	auto_fd to_close = -1;
	bool is_damaged = false;

	guard(&log->writing);
	guard(log->lock);
	verifying->left_count = MIN(verifying->left_count, log->segments->len);
	if (!verifying->left_count)
		return false;
	struct log_segment *segment = log->segments->pdata[--verifying->left_count];

	verifying->bytes = segment->live_bytes;
	/* It is the disk that is to be checked, not the cache. */
	mutex_unlock(log->lock);
	fdatasync(segment_fd(segment->file, &to_close));
	segment_drop_pages(segment->file, EVERY_BYTE);
	mutex_lock(log->lock);
	for (uint32_t i = 0; i < segment->extent_count; i++) {
		const struct log_extent *extent = &segment->extents[i];

		if (extent->file &&
		    extent_read(log, extent, range_at(extent->offset_bytes, extent->size_bytes),
				buffer))
			is_damaged = true;
	}
	verifying->segment_count++;
	verifying->damaged_count += is_damaged;
	return true;
}

char *log_draw(struct log *log, uint64_t *offset_bytes)
{
	const struct log_segment *drawn = NULL;
	const struct log_extent *extent;

	guard(log->lock);
	uint32_t count = log->segments->len, first = g_random_int();

	for (uint32_t i = 0; i < count && !(drawn && drawn->is_used); i++) {
		const struct log_segment *segment =
			log->segments->pdata[(first % count + i) % count];

		if (segment->live_bytes && (!drawn || segment->is_used))
			drawn = segment;
	}
	if (!drawn)
		return NULL;
	do
		extent = &drawn->extents[g_random_int() % drawn->extent_count];
	while (!extent->file);
	*offset_bytes = extent->offset_bytes +
			g_random_int() % extent->size_bytes / PAGE_BYTES * PAGE_BYTES;
	return g_strdup(extent->file->path);
}
