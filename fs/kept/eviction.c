/* What leaves the log when room is short.
 *
 * A segment's worth is the time that its extents have saved, for each of its bytes, on top of the
 * floor as it was when the segment was last used. The one of least worth goes, and raises the floor
 * to that worth, so that what is no longer read goes in the end (GreedyDual-Size). Its extents that
 * are pinned, or worth more than most, are first taken out to be appended again. */
#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/kept/state.h"

/* In sequential readings: what a scan may push out. */
#define SCAN_WORTH 1.5
enum { COLD_AFTER_S = 14 * 86400 };
/* What is appended again may begin a new file. */
enum { LEAST_FREED_BYTES = 4 * PAGE_BYTES };
/* How often the disks are asked for their free space, while the log grows. */
#define MEASURE_EVERY_NS (10 * NS_PER_MS)

static double worth_of(const struct log_segment *segment, int64_t now_s)
{
	if (!segment->live_bytes || now_s - segment->used_at_s > COLD_AFTER_S)
		return 0;
	return segment->floor + segment->saved_s / segment->file_bytes;
}

/* Pinned bytes have to be copied, and are at risk meanwhile, so their segments come last. */
static int tier_of(const struct log_segment *segment)
{
	if (!segment->pinned_bytes)
		return 0;
	return segment->pinned_bytes + LEAST_FREED_BYTES <= segment->file_bytes ? 1 : 2;
}

static bool frees_only_pins(const struct log_segment *segment)
{
	return tier_of(segment) == 2;
}

/* `disk` is NONE for any. */
static struct log_segment *find_victim(const struct kept *kept, uint32_t disk)
{
	int64_t now_s = realtime_ns() / NS_PER_S;
	struct log_segment *victim = NULL;

	for (unsigned i = 0; i < kept->segments->len; i++) {
		struct log_segment *segment = kept->segments->pdata[i];

		if ((disk == NONE || segment->disk == disk) &&
		    (!victim ||
		     (COMPARE(tier_of(segment), tier_of(victim))
			      ?: COMPARE(worth_of(segment, now_s), worth_of(victim, now_s))) < 0))
			victim = segment;
	}
	return victim;
}

static double mean_worth(const struct kept *kept)
{
	double saved_s = 0;

	for (unsigned i = 0; i < kept->segments->len; i++)
		saved_s += ((const struct log_segment *)kept->segments->pdata[i])->saved_s;
	return saved_s / (double)MAX(kept->size.bytes, 1);
}

/* Brings a segment's first extent back into memory, where it goes on serving. NULL if it has
 * changed meanwhile. */
static struct kept_extent *take_out(struct kept *kept, struct log_segment *segment)
{
	struct kept_extent *extent = g_queue_peek_head(&segment->extents), before = *extent;
	g_autofree uint8_t *bytes = g_malloc(before.size_bytes);
	int error = extent_read(
		kept, extent, (struct byte_range){ before.offset_bytes, kept_extent_end(&before) },
		bytes);

	extent = g_queue_peek_head(&segment->extents);
	if (!extent || extent->position != before.position ||
	    extent->size_bytes != before.size_bytes)
		return NULL;
	if (error) {
		extent_remove(kept, extent);
		return NULL;
	}
	extent_detach(kept, extent);
	extent->state = EXTENT_WRITING;
	extent->bytes = g_bytes_new_take(g_steal_pointer(&bytes), extent->size_bytes);
	extent->is_refused = false;
	g_queue_push_head_link(&kept->pending, &extent->place);
	kept->memory_bytes += extent->size_bytes;
	return extent;
}

/* Deletes a segment. What is pinned stays, unless there is nothing else in it, and so do up to
 * `spared_bytes` that are worth at least `least_worth`. */
static void free_segment(struct kept *kept, struct log_segment *segment, double least_worth,
			 uint64_t spared_bytes)
{
	g_autoptr(GPtrArray) spared = g_ptr_array_new();
	bool spares_pins = !frees_only_pins(segment);
	uint32_t disk = segment->disk;

	for (struct kept_extent *extent; (extent = g_queue_peek_head(&segment->extents));) {
		uint64_t stored_bytes = log_bytes(extent->size_bytes);
		bool is_pinned = extent->version->is_pinned;

		if (is_pinned ? !spares_pins
			      : stored_bytes > spared_bytes ||
					extent->saved_s < least_worth * extent->size_bytes) {
			version_note_eviction(kept, extent->version);
			extent_remove(kept, extent);
			continue;
		}
		spared_bytes -= is_pinned ? 0 : stored_bytes;
		if (!(extent = take_out(kept, segment)))
			continue;
		/* It starts from the present floor, so its past must fade. */
		extent->saved_s /= least_worth > 0 ? 2 : 1;
		g_ptr_array_add(spared, extent);
	}
	log_segment_remove(kept, segment);
	for (unsigned i = 0; i < spared->len; i++) {
		struct kept_extent *extent = spared->pdata[i];

		if (log_append(kept, disk, extent)) {
			extent->state = EXTENT_HELD;
			extent_remove(kept, extent);
		}
	}
}

static void evict(struct kept *kept, struct log_segment *victim)
{
	uint64_t unpinned_bytes = victim->file_bytes - victim->pinned_bytes;

	free_segment(kept, victim, MAX(mean_worth(kept), 1e-12),
		     unpinned_bytes >= 2 * LEAST_FREED_BYTES ? unpinned_bytes / 2 : 0);
}

static uint64_t total_bytes(const struct kept *kept)
{
	uint64_t bytes = 0;

	for (uint32_t d = 0; d < kept->store->disk_count; d++)
		bytes += kept->store->disks[d].log_bytes;
	return bytes;
}

uint64_t log_free_bytes(const struct kept *kept)
{
	return kept->room.total_bytes - MIN(total_bytes(kept), kept->room.total_bytes);
}

static struct disk_space space_of(struct kept *kept, uint32_t disk)
{
	mutex_unlock(&kept->lock);
	struct disk_space space = disk_space(&kept->store->disks[disk]);

	mutex_lock(&kept->lock);
	return space;
}

static void measure_disks(struct kept *kept)
{
	if (monotonic_ns() - kept->measured_ns < MEASURE_EVERY_NS)
		return;
	for (uint32_t d = 0; d < kept->store->disk_count; d++)
		kept->allowed_bytes[d] =
			disk_space_allows(space_of(kept, d), kept->store->disks[d].log_bytes);
	kept->measured_ns = monotonic_ns();
}

/* On a full disk, another program could take the space that the pinned bytes are to move into. */
static bool keeps_its_pins(struct kept *kept, const struct log_segment *victim)
{
	return !victim->pinned_bytes ||
	       (!frees_only_pins(victim) &&
		space_of(kept, victim->disk).free_bytes >= victim->pinned_bytes);
}

/* A healthy disk that has so much room, now or with `if_emptied` at all. */
static uint32_t disk_with_room(const struct kept *kept, uint64_t bytes, bool if_emptied)
{
	for (uint32_t i = 0; i < kept->store->disk_count; i++) {
		uint32_t d = (kept->disk + i) % kept->store->disk_count;
		const struct disk *disk = &kept->store->disks[d];

		if (disk->health == DISK_OK &&
		    (if_emptied ? 0 : disk->log_bytes) + bytes <=
			    MIN(kept->room.disk_bytes[d], kept->allowed_bytes[d]))
			return d;
	}
	return NONE;
}

static bool may_push_out(struct kept *kept, enum kept_reason reason,
			 const struct log_segment *victim)
{
	double worth = worth_of(victim, realtime_ns() / NS_PER_S);

	if (!victim->live_bytes)
		return true;
	if (reason == KEPT_FOR_BACKUP || reason == KEPT_FOR_FILL || !keeps_its_pins(kept, victim))
		return false;
	if (reason == KEPT_FOR_SCAN)
		return worth <= kept->floor + SCAN_WORTH / kept->setup.dataset.bytes_per_s;
	kept->floor = MAX(kept->floor, worth);
	return true;
}

uint32_t log_make_room(struct kept *kept, uint32_t size_bytes, enum kept_reason reason)
{
	uint64_t bytes = log_disk_bytes(log_bytes(size_bytes));

	measure_disks(kept);
	if (bytes > kept->room.total_bytes || disk_with_room(kept, bytes, true) == NONE)
		return NONE;
	for (;;) {
		uint32_t disk = disk_with_room(kept, bytes, false);

		if (disk != NONE && bytes <= log_free_bytes(kept) &&
		    kept->size.extent_count < MAX_KEPT_EXTENTS)
			return disk;
		struct log_segment *victim = find_victim(kept, NONE);

		if (!victim || !may_push_out(kept, reason, victim))
			return NONE;
		evict(kept, victim);
	}
}

/* `disk` is NONE for any. False if only pinned bytes are left to evict, and they stay. */
static bool shed(struct kept *kept, uint32_t disk, bool is_past_limit)
{
	struct log_segment *victim = find_victim(kept, disk);

	if (!is_past_limit && !keeps_its_pins(kept, victim))
		return false;
	evict(kept, victim);
	return true;
}

void kept_set_room(struct kept *kept, const struct kept_room *room)
{
	guard(&kept->writing);
	guard(&kept->lock);

	kept->room = *room;
	kept->measured_ns = 0;
	for (uint32_t d = 0; d < kept->store->disk_count; d++) {
		const struct disk *disk = &kept->store->disks[d];

		/* A disk that is out of service has no room, but may come back. */
		while (disk->health == DISK_OK && disk->log_bytes > room->disk_bytes[d] &&
		       shed(kept, d, disk->log_bytes > (disk->size_limit_bytes ?: UINT64_MAX)))
			continue;
	}
	while (total_bytes(kept) > room->total_bytes &&
	       shed(kept, NONE, total_bytes(kept) > room->limit_bytes))
		continue;
}

bool log_clean(struct kept *kept)
{
	for (unsigned i = 0; i < kept->segments->len; i++) {
		struct log_segment *segment = kept->segments->pdata[i];

		if (!segment->live_bytes ||
		    (2 * segment->live_bytes + LEAST_FREED_BYTES < segment->file_bytes &&
		     keeps_its_pins(kept, segment))) {
			free_segment(kept, segment, -1, segment->live_bytes);
			return true;
		}
	}
	return false;
}
