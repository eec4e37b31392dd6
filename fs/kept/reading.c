/* Claiming extents, and serving them. */
#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/io.h"
#include "fs/kept/state.h"

enum { MAX_CLAIM_BYTES = 1 << 20, WAKE_WRITER_BYTES = 2 << 20 };
/* An extent's worth comes from about so many of its last readings. */
enum { REMEMBERED_READINGS = 4 };
/* Advice for the log goes in steps, each of which is given once in that time. */
enum { ADVICE_STEP_BYTES = MAX_LOG_SEGMENT_BYTES / 64, ADVICE_STEPS = 3 };
#define ADVICE_LASTS_NS (10 * NS_PER_S)

static uint64_t page_start(uint64_t offset_bytes)
{
	return offset_bytes - offset_bytes % PAGE_BYTES;
}

static struct byte_range in_pages(struct byte_range range, uint64_t limit_bytes)
{
	return (struct byte_range){ page_start(range.begin_bytes),
				    MIN(page_start(range.end_bytes + PAGE_BYTES - 1),
					limit_bytes) };
}

static struct byte_range first_gap(const struct kept_version *version, struct byte_range range)
{
	const struct kept_extent *extent = NULL;
	uint64_t at = range.begin_bytes;

	while (at < range.end_bytes && (extent = extent_after(version, at)) &&
	       extent->offset_bytes <= at)
		at = kept_extent_end(extent);
	if (at >= range.end_bytes)
		return (struct byte_range){ range.end_bytes, range.end_bytes };
	return (struct byte_range){ at, MIN(extent ? extent->offset_bytes : UINT64_MAX,
					    range.end_bytes) };
}

struct byte_range kept_gap(struct kept *kept, struct kept_version *version, struct byte_range range)
{
	guard(&kept->lock);

	return first_gap(version, range);
}

struct byte_range kept_logged(struct kept *kept, struct kept_version *version,
			      struct byte_range range)
{
	guard(&kept->lock);

	for (const struct kept_extent *extent = extent_after(version, range.begin_bytes);
	     extent && extent->offset_bytes < range.end_bytes;
	     extent = extent_after(version, kept_extent_end(extent)))
		if (extent->state == EXTENT_LOGGED)
			return (struct byte_range){ MAX(extent->offset_bytes, range.begin_bytes),
						    MIN(kept_extent_end(extent), range.end_bytes) };
	return (struct byte_range){ range.end_bytes, range.end_bytes };
}

static bool find_memory(struct kept *kept, uint64_t size_bytes)
{
	while (kept->memory_bytes + size_bytes > kept->setup.memory_bytes && kept->refused.length)
		extent_remove(kept, g_queue_peek_head(&kept->refused));
	return kept->memory_bytes + size_bytes <= kept->setup.memory_bytes;
}

struct kept_extent *kept_claim(struct kept *kept, struct kept_version *version,
			       struct byte_range *range, enum kept_reason reason)
{
	guard(&kept->lock);
	struct byte_range gap =
		first_gap(version, in_pages(*range, version->record.stamp.size_bytes));
	uint32_t size_bytes = (uint32_t)MIN(gap.end_bytes - gap.begin_bytes, MAX_CLAIM_BYTES);

	if (!size_bytes || !version->record.path || !find_memory(kept, size_bytes))
		return NULL;
	struct kept_extent *extent = extent_add(
		kept, &(struct kept_extent){ version, gap.begin_bytes, size_bytes,
					     .unread_bytes = size_bytes, .reason = (uint8_t)reason,
					     .is_new = true });

	/* Whoever warms bytes expects them to be read. */
	if (reason == KEPT_FOR_WARMING)
		extent->saved_s = (float)(kept->setup.dataset.latency_s +
					  size_bytes / kept->setup.dataset.bytes_per_s);
	extent->bytes = NULL;
	extent->is_refused = false;
	g_queue_push_tail_link(&kept->pending, &extent->place);
	kept->memory_bytes += size_bytes;
	*range = (struct byte_range){ gap.begin_bytes, gap.begin_bytes + size_bytes };
	return extent;
}

void kept_deliver(struct kept *kept, struct kept_extent *extent, GBytes *bytes)
{
	guard(&kept->lock);

	extent->state = EXTENT_HELD;
	extent->bytes = bytes;
	extent->arrived_ns = monotonic_ns();
	if (!bytes || extent->is_removed)
		extent_remove(kept, extent);
	else if ((!kept->setup.writes || extent->version->is_held_back) &&
		 extent->reason != KEPT_FOR_WARMING && !extent->version->is_pinned)
		extent_refuse(kept, extent);
	else if (kept->memory_bytes >= WAKE_WRITER_BYTES)
		pthread_cond_signal(&kept->wake);
	pthread_cond_broadcast(&kept->arrived);
}

static void note_use(struct kept *kept, struct kept_extent *extent, uint32_t size_bytes,
		     struct kept_use *use)
{
	const struct device *dataset = &kept->setup.dataset;
	uint32_t first_bytes = MIN(size_bytes, extent->unread_bytes);
	bool is_logged = extent->state == EXTENT_LOGGED;

	if (extent->reason == KEPT_FOR_FILL)
		use->filled_bytes += first_bytes;
	else if (extent->is_new && extent->reason != KEPT_FOR_WARMING)
		use->new_bytes += is_logged ? first_bytes : size_bytes;
	if (is_logged)
		extent_count(kept, extent, -1);
	extent->unread_bytes -= first_bytes;
	extent->saved_s *= 1 - (float)size_bytes / (float)extent->size_bytes / REMEMBERED_READINGS;
	extent->saved_s +=
		(float)((use->seeks ? dataset->latency_s : 0) + size_bytes / dataset->bytes_per_s);
	use->seeks = false;
	if (is_logged) {
		extent_count(kept, extent, 1);
		log_segment_touch(kept, extent->segment);
	}
	version_set_rank(kept, extent->version, kept->last_rank + 1);
}

static void read_from_memory(struct kept *kept, struct kept_extent *extent, struct byte_range range,
			     uint8_t *into)
{
	GBytes *bytes = g_bytes_ref(extent->bytes);
	const uint8_t *from = g_bytes_get_data(bytes, NULL);

	from += range.begin_bytes - extent->offset_bytes;
	if (extent->is_refused && !extent->unread_bytes)
		extent_remove(kept, extent);
	mutex_unlock(&kept->lock);
	memcpy(into, from, range.end_bytes - range.begin_bytes);
	mutex_lock(&kept->lock);
	g_bytes_unref(bytes);
}

static int read_from_log(struct kept *kept, struct kept_extent *extent, struct byte_range range,
			 uint8_t *into)
{
	struct byte_range pages = in_pages(range, kept_extent_end(extent));

	if (pages.begin_bytes == range.begin_bytes && pages.end_bytes == range.end_bytes)
		return extent_read(kept, extent, pages, into);
	g_autofree uint8_t *bytes = g_malloc(pages.end_bytes - pages.begin_bytes);
	int error = extent_read(kept, extent, pages, bytes);

	if (!error)
		memcpy(into, bytes + (range.begin_bytes - pages.begin_bytes),
		       range.end_bytes - range.begin_bytes);
	return error;
}

size_t kept_read(struct kept *kept, struct kept_version *version, struct byte_range range,
		 uint8_t *into, struct kept_use *use)
{
	struct kept_extent *extent;
	guard(&kept->lock);

	while ((extent = extent_after(version, range.begin_bytes)) &&
	       extent->offset_bytes <= range.begin_bytes && extent->state == EXTENT_CLAIMED)
		cond_wait(&kept->arrived, &kept->lock);
	if (!extent || extent->offset_bytes > range.begin_bytes)
		return 0;
	range.end_bytes = MIN(range.end_bytes, kept_extent_end(extent));
	uint32_t size_bytes = (uint32_t)(range.end_bytes - range.begin_bytes);
	struct kept_use before = use ? *use : (struct kept_use){ 0 };

	if (use)
		note_use(kept, extent, size_bytes, use);
	if (extent->state != EXTENT_LOGGED) {
		read_from_memory(kept, extent, range, into);
	} else if (read_from_log(kept, extent, range, into)) {
		size_bytes = 0;
		if (use)
			*use = before;
	}
	return size_bytes;
}

/* The steps from one on that have not been advised lately, which they now count as. */
static struct byte_range take_advice(struct log_segment *segment, uint32_t step)
{
	uint32_t end = MIN(step + ADVICE_STEPS, 64);
	int64_t now_ns = monotonic_ns();

	if (now_ns - segment->advised_at_ns > ADVICE_LASTS_NS) {
		segment->advised = 0;
		segment->advised_at_ns = now_ns;
	}
	while (step < end && segment->advised >> step & 1)
		step++;
	for (uint32_t i = step; i < end; i++)
		segment->advised |= UINT64_C(1) << i;
	return (struct byte_range){ (uint64_t)step * ADVICE_STEP_BYTES,
				    MIN((uint64_t)end * ADVICE_STEP_BYTES, segment->file_bytes) };
}

void kept_read_ahead(struct kept *kept, struct kept_version *version, uint64_t offset_bytes)
{
	guard(&kept->lock);
	const struct kept_extent *extent = extent_after(version, offset_bytes);

	if (!extent || extent->state != EXTENT_LOGGED || extent->offset_bytes > offset_bytes)
		return;
	struct log_segment *segment = extent->segment;
	uint64_t position = extent->position + log_bytes(offset_bytes - extent->offset_bytes);
	struct byte_range range = take_advice(segment, (uint32_t)(position / ADVICE_STEP_BYTES));

	if (range.begin_bytes >= range.end_bytes)
		return;
	int fd = log_segment_enter(kept, segment);

	mutex_unlock(&kept->lock);
	advise_range(fd, range.begin_bytes, range.end_bytes - range.begin_bytes);
	mutex_lock(&kept->lock);
	log_segment_leave(kept, segment);
}
