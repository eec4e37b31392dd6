/* Looking at what the log holds, without serving it. */
#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/kept/state.h"

static struct kept_extent *first_from(const struct log_segment *segment, uint32_t position)
{
	for (GList *place = segment->extents.head; place; place = place->next)
		if (((struct kept_extent *)place->data)->position >= position)
			return place->data;
	return NULL;
}

/* It is the disk that is to be checked, not the cache. */
static void drop_cache(struct kept *kept, struct log_segment *segment)
{
	int fd = log_segment_enter(kept, segment);

	mutex_unlock(&kept->lock);
	fdatasync(fd);
	posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	mutex_lock(&kept->lock);
	log_segment_leave(kept, segment);
}

/* Returns whether it is sound. */
static bool verify_segment(struct kept *kept, struct log_segment *segment, uint8_t *buffer)
{
	struct kept_extent *extent;
	bool is_sound = true;

	drop_cache(kept, segment);
	for (uint32_t position = 0; (extent = first_from(segment, position));) {
		position = extent->position + 1;
		is_sound &= !extent_read(
			kept, extent,
			(struct byte_range){ extent->offset_bytes, kept_extent_end(extent) },
			buffer);
	}
	return is_sound;
}

/* Segments keep their order as others come and go, so going backwards misses none. */
bool kept_verify_next(struct kept *kept, struct kept_verifying *verifying)
{
	g_autofree uint8_t *buffer = g_malloc(MAX_EXTENT_BYTES);
	guard(&kept->writing);
	guard(&kept->lock);

	verifying->left_count = MIN(verifying->left_count, kept->segments->len);
	if (!verifying->left_count)
		return false;
	struct log_segment *segment = kept->segments->pdata[--verifying->left_count];

	verifying->bytes = segment->live_bytes;
	verifying->segment_count++;
	verifying->damaged_count += !verify_segment(kept, segment, buffer);
	return true;
}

static struct log_segment *draw_segment(const struct kept *kept)
{
	uint32_t count = kept->segments->len, first = g_random_int();
	struct log_segment *drawn = NULL;

	for (uint32_t i = 0; i < count && !(drawn && drawn->is_used); i++) {
		struct log_segment *segment = kept->segments->pdata[(first % count + i) % count];

		if (segment->extents.length && (!drawn || segment->is_used))
			drawn = segment;
	}
	return drawn;
}

char *kept_draw(struct kept *kept, uint64_t *offset_bytes)
{
	guard(&kept->lock);
	struct log_segment *segment = draw_segment(kept);

	if (!segment)
		return NULL;
	const struct kept_extent *extent =
		g_queue_peek_nth(&segment->extents, g_random_int() % segment->extents.length);

	*offset_bytes = extent->offset_bytes +
			g_random_int() % extent->size_bytes / PAGE_BYTES * PAGE_BYTES;
	return g_strdup(extent->version->record.path);
}
