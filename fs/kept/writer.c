/* The thread that takes extents from memory to the log, and the life of the whole. */
#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/thread.h"
#include "fs/kept/state.h"

#define TICK_NS (250 * NS_PER_MS)
#define SAVE_EVERY_NS (2 * NS_PER_S)
#define SAVE_USES_EVERY_NS (60 * NS_PER_S)
/* What is only in memory and has not been read by then was fetched in vain. */
#define HELD_FOR_NS (10 * NS_PER_S)
/* An unmount writes what is left for no longer than this. */
#define LAST_WRITES_NS NS_PER_S

static struct kept_extent *first_arrived(const struct kept *kept)
{
	for (GList *place = kept->pending.head; place; place = place->next)
		if (((struct kept_extent *)place->data)->state == EXTENT_HELD)
			return place->data;
	return NULL;
}

static void write_extent(struct kept *kept, struct kept_extent *extent)
{
	extent->state = EXTENT_WRITING;
	uint32_t disk = log_make_room(kept, extent->size_bytes, extent->reason);

	if (disk != NONE && !log_append(kept, disk, extent))
		return;
	extent->state = EXTENT_HELD;
	if (disk == NONE)
		version_note_eviction(kept, extent->version);
	if (extent->is_removed || !extent->unread_bytes)
		extent_remove(kept, extent);
	else
		extent_refuse(kept, extent);
}

/* No more than there are now, so that it ends while readers go on. */
static void write_arrived(struct kept *kept, int64_t deadline_ns)
{
	struct kept_extent *extent;

	for (unsigned count = kept->pending.length;
	     count-- && monotonic_ns() < deadline_ns && (extent = first_arrived(kept));)
		write_extent(kept, extent);
}

static void expire_refused(struct kept *kept, int64_t before_ns)
{
	for (struct kept_extent *extent;
	     (extent = g_queue_peek_head(&kept->refused)) && extent->arrived_ns < before_ns;)
		extent_remove(kept, extent);
}

struct saving_times {
	int64_t index_ns, uses_ns;
};

static void take_turn(struct kept *kept, struct saving_times *saved)
{
	guard(&kept->writing);
	guard(&kept->lock);
	int64_t now_ns = monotonic_ns();
	bool with_uses = now_ns - saved->uses_ns > SAVE_USES_EVERY_NS;

	write_arrived(kept, now_ns + TICK_NS);
	expire_refused(kept, now_ns - HELD_FOR_NS);
	if (!kept->must_save && now_ns - saved->index_ns < SAVE_EVERY_NS)
		return;
	index_save(kept, with_uses);
	*saved = (struct saving_times){ now_ns, with_uses ? now_ns : saved->uses_ns };
	while (!kept->stopping && !kept->pending.length && monotonic_ns() < now_ns + TICK_NS &&
	       log_clean(kept))
		continue;
	log_drop_idle_pages(kept);
	log_close_idle_segments(kept);
}

static bool await_turn(struct kept *kept)
{
	guard(&kept->lock);

	if (!kept->stopping && !kept->must_save && !first_arrived(kept))
		cond_wait_until(&kept->wake, &kept->lock, monotonic_ns() + TICK_NS);
	return !kept->stopping;
}

static void *run_writer(void *kept)
{
	struct saving_times saved = { monotonic_ns(), monotonic_ns() };

	while (await_turn(kept))
		take_turn(kept, &saved);
	return NULL;
}

struct kept *kept_new(struct store *store, const GArray *rows, struct kept_sink sink)
{
	struct kept *kept = g_new0(struct kept, 1);

	kept->store = store;
	kept->sink = sink;
	kept->setup.dataset = CLOUD_DEVICE;
	kept->by_path = g_hash_table_new(g_str_hash, g_str_equal);
	kept->by_inode = g_hash_table_new(NULL, NULL);
	kept->unsaved_versions = g_hash_table_new(NULL, NULL);
	kept->deleted_ids = g_array_new(FALSE, FALSE, sizeof(uint64_t));
	kept->segments = g_ptr_array_new();
	index_load(kept, rows);
	kept->writer = thread_start("huddle-keep", run_writer, kept);
	return kept;
}

static int flush(struct kept *kept, int64_t deadline_ns, bool cleans)
{
	guard(&kept->writing);
	guard(&kept->lock);

	write_arrived(kept, deadline_ns);
	while (cleans && log_clean(kept))
		continue;
	return index_save(kept, true);
}

int kept_flush(struct kept *kept)
{
	return flush(kept, INT64_MAX, true);
}

void kept_drain(struct kept *kept)
{
	guard(&kept->writing);
	guard(&kept->lock);

	write_arrived(kept, INT64_MAX);
}

void kept_free(struct kept *kept)
{
	mutex_lock(&kept->lock);
	kept->stopping = true;
	pthread_cond_signal(&kept->wake);
	mutex_unlock(&kept->lock);
	pthread_join(kept->writer, NULL);
	flush(kept, monotonic_ns() + LAST_WRITES_NS, false);

	kept_remove_all(kept);
	for (unsigned i = 0; i < kept->segments->len; i++) {
		struct log_segment *segment = kept->segments->pdata[i];

		clear_fd(&segment->fd);
		log_segment_grow(kept, segment, 0);
		g_free(segment);
	}
	g_ptr_array_unref(kept->segments);
	g_array_unref(kept->deleted_ids);
	g_hash_table_unref(kept->unsaved_versions);
	g_hash_table_unref(kept->by_inode);
	g_hash_table_unref(kept->by_path);
	g_free(kept);
}

void kept_configure(struct kept *kept, const struct kept_setup *setup)
{
	guard(&kept->lock);

	kept->setup = *setup;
}

struct kept_size kept_size(struct kept *kept)
{
	guard(&kept->lock);
	struct kept_size size = kept->size;
	uint64_t free_bytes = log_free_bytes(kept);

	size.free_bytes = free_bytes - MIN(free_bytes, kept->memory_bytes);
	return size;
}
