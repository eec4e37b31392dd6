/* What leaves the log when room is short.
 *
 * A segment's worth is the time that its extents have saved, for each of its bytes, on top of the
 * floor as it was when the segment was last used. The one of least worth goes, and raises the floor
 * to that worth, so that what is no longer read goes in the end (GreedyDual-Size). Its extents that
 * are pinned, or worth more than most, are first taken out to be appended again.
 *
 * Readers may push out what was warmed, by its worth. When the room shrinks, as it does for a
 * layout, or when more is being warmed, all other unpinned bytes go first. */
#include "fs/base/clock.h"
#include "fs/store/log/log.h"
#include "fs/store/log/pages.h"
#include "fs/store/log/state.h"

/* In sequential readings: what a scan may push out. */
#define SCAN_WORTH 1.5
enum { COLD_AFTER_S = 14 * 86400 };
/* What is appended again may begin a new file. */
enum { LEAST_FREED_BYTES = 4 * PAGE_BYTES };
/* How often the disks are asked for their free space, while the log grows. */
#define MEASURE_EVERY_NS (10 * NS_PER_MS)

static bool is_cold(const struct log_segment *segment)
{
	return clock_ns(CLOCK_REALTIME_COARSE) / NS_PER_S - segment->used_at_s > COLD_AFTER_S;
}

static double worth_of(const struct log_segment *segment)
{
	if (!segment->live_bytes || is_cold(segment))
		return 0;
	return segment->floor + segment->saved_s / segment->file_bytes;
}

static uint64_t staying_bytes(const struct log_segment *segment, bool spares_warmed)
{
	return spares_warmed && !is_cold(segment) ? segment->reserved_bytes : segment->pinned_bytes;
}

uint64_t log_reserved_bytes(struct log *log)
{
	uint64_t bytes = 0;

	guard(log->lock);
	for (unsigned i = 0; i < log->segments->len; i++)
		bytes += staying_bytes(log->segments->pdata[i], true);
	return bytes;
}

static bool frees_only_pins(const struct log_segment *segment)
{
	return segment->pinned_bytes &&
	       segment->pinned_bytes + LEAST_FREED_BYTES > segment->file_bytes;
}

/* What evicting a segment costs, the least first. Bytes that stay have to be copied, and are at
 * risk meanwhile. */
enum tier { TIER_PLAIN, TIER_COPIES, TIER_LOSES_WARMED, TIER_LOSES_PINS };

static enum tier tier_of(const struct log_segment *segment, bool spares_warmed)
{
	uint64_t bytes = staying_bytes(segment, spares_warmed);

	if (!bytes)
		return TIER_PLAIN;
	if (bytes + LEAST_FREED_BYTES <= segment->file_bytes)
		return TIER_COPIES;
	return frees_only_pins(segment) ? TIER_LOSES_PINS : TIER_LOSES_WARMED;
}

/* Warmed bytes go by their last use, so that a warming does not push out its own. */
static bool goes_before(const struct log_segment *one, const struct log_segment *other,
			bool spares_warmed)
{
	enum tier tier = tier_of(one, spares_warmed), other_tier = tier_of(other, spares_warmed);

	if (tier != other_tier)
		return tier < other_tier;
	return tier == TIER_LOSES_WARMED ? one->used_at_s < other->used_at_s
					 : worth_of(one) < worth_of(other);
}

/* `disk` is NONE for any. */
static struct log_segment *find_victim(const struct log *log, uint32_t disk, bool spares_warmed)
{
	struct log_segment *victim = NULL;

	for (unsigned i = 0; i < log->segments->len; i++) {
		struct log_segment *segment = log->segments->pdata[i];

		if ((disk == NONE || segment->file->disk == disk) &&
		    (!victim || goes_before(segment, victim, spares_warmed)))
			victim = segment;
	}
	return victim;
}

void log_note_eviction(struct log *log, const struct stored_file *file)
{
	uint32_t hash = g_str_hash(file->path);

	log->evicted_paths[hash % REMEMBERED_EVICTIONS] = hash;
}

bool log_lacked_room(struct log *log, const char *path)
{
	uint32_t hash = g_str_hash(path);

	guard(log->lock);
	return log->evicted_paths[hash % REMEMBERED_EVICTIONS] == hash;
}

/* Brings an extent back into memory, where it goes on serving. NULL if it is damaged, or has been
 * dropped or cut while it was being read. */
static struct held_extent *take_out(struct log *log, struct log_segment *segment, uint32_t index)
{
	struct log_extent *extent = &segment->extents[index];
	uint32_t size_bytes = extent->size_bytes;
	g_autofree uint8_t *bytes = g_malloc(size_bytes);
	int error = extent_read(log, extent, range_at(extent->offset_bytes, size_bytes), bytes);

	extent = &segment->extents[index];
	if (error || !extent->file || extent->size_bytes != size_bytes)
		return NULL;
	struct held_extent *held = extent_hold(log, extent);

	held->state = EXTENT_WRITING;
	held->bytes = g_bytes_new_take(g_steal_pointer(&bytes), size_bytes);
	extent_count(log, extent, -1);
	extent->file = NULL;
	log->size.extent_count--;
	return held;
}

/* Deletes a segment. What is pinned stays, unless there is nothing else in it, and so do up to
 * `spared_bytes` that are worth at least `least_worth`. Warmed bytes may be spared beside those. */
static void free_segment(struct log *log, struct log_segment *segment, bool spares_warmed,
			 double least_worth, uint64_t spared_bytes)
{
	g_autoptr(GPtrArray) spared = g_ptr_array_new();
	bool spares_pins = !frees_only_pins(segment);
	uint32_t disk = segment->file->disk;

	for (uint32_t i = 0; i < segment->extent_count; i++) {
		const struct log_extent *extent = &segment->extents[i];
		uint64_t stored_bytes = log_bytes(extent->size_bytes);

		if (!extent->file)
			continue;
		bool stays = spares_warmed ? log_extent_is_reserved(extent) : extent->file->pin;

		if (stays ? !spares_pins
			  : stored_bytes > spared_bytes ||
				    extent->saved_s < least_worth * extent->size_bytes) {
			log_note_eviction(log, extent->file);
			continue;
		}
		spared_bytes -= stays ? 0 : stored_bytes;
		struct held_extent *held = take_out(log, segment, i);

		if (!held)
			continue;
		/* It starts from the present floor, so its past must fade. */
		held->extent.saved_s /= least_worth > 0 ? 2 : 1;
		g_ptr_array_add(spared, held);
	}
	log_segment_remove(log, segment);
	for (unsigned i = 0; i < spared->len; i++)
		if (log_append(log, disk, spared->pdata[i]))
			held_extent_free(log, spared->pdata[i]);
}

static void evict(struct log *log, struct log_segment *victim, bool spares_warmed)
{
	spares_warmed &= !is_cold(victim) && tier_of(victim, true) == TIER_COPIES;
	uint64_t other_bytes = victim->file_bytes - staying_bytes(victim, spares_warmed);
	double saved_s = 0;

	for (unsigned i = 0; i < log->segments->len; i++)
		saved_s += ((const struct log_segment *)log->segments->pdata[i])->saved_s;
	double mean_worth = saved_s / (double)MAX(log->size.bytes, 1);

	free_segment(log, victim, spares_warmed, MAX(mean_worth, 1e-12),
		     other_bytes >= 2 * LEAST_FREED_BYTES ? other_bytes / 2 : 0);
}

static uint64_t total_bytes(const struct log *log)
{
	uint64_t bytes = 0;

	for (uint32_t d = 0; d < log->disks->count; d++)
		bytes += log->disks->at[d].log_bytes;
	return bytes;
}

uint64_t log_free_bytes(const struct log *log)
{
	return log->room.total_bytes - MIN(total_bytes(log), log->room.total_bytes);
}

static struct disk_space space_of(struct log *log, uint32_t disk)
{
	mutex_unlock(log->lock);
	struct disk_space space = disk_space(&log->disks->at[disk]);

	mutex_lock(log->lock);
	return space;
}

static void measure_disks(struct log *log)
{
	if (monotonic_ns() - log->measured_ns < MEASURE_EVERY_NS)
		return;
	for (uint32_t d = 0; d < log->disks->count; d++)
		log->allowed_bytes[d] =
			disk_space_allows(space_of(log, d), log->disks->at[d].log_bytes);
	log->measured_ns = monotonic_ns();
}

/* On a full disk, another program could take the space that the pinned bytes are to move into. */
static bool keeps_its_pins(struct log *log, const struct log_segment *victim)
{
	return !victim->pinned_bytes ||
	       (!frees_only_pins(victim) &&
		space_of(log, victim->file->disk).free_bytes >= victim->pinned_bytes);
}

/* A healthy disk that has so much room, now or with `if_emptied` at all. */
static uint32_t disk_with_room(const struct log *log, uint64_t bytes, bool if_emptied)
{
	for (uint32_t i = 0; i < log->disks->count; i++) {
		uint32_t d = (log->disk + i) % log->disks->count;
		const struct disk *disk = &log->disks->at[d];

		if (disk->health == DISK_OK &&
		    (if_emptied ? 0 : disk->log_bytes) + bytes <=
			    MIN(log->room.disk_bytes[d], log->allowed_bytes[d]))
			return d;
	}
	return NONE;
}

static bool may_push_out(struct log *log, enum keep_reason reason, const struct log_segment *victim)
{
	double worth = worth_of(victim);

	if (!victim->live_bytes)
		return true;
	if (reason == KEEP_FOR_BACKUP || reason == KEEP_FOR_FILL || !keeps_its_pins(log, victim))
		return false;
	if (reason == KEEP_FOR_SCAN)
		return worth <= log->floor + SCAN_WORTH / log->setup.dataset.bytes_per_s;
	log->floor = MAX(log->floor, worth);
	return true;
}

uint32_t log_make_room(struct log *log, uint32_t size_bytes, enum keep_reason reason)
{
	uint64_t bytes = log_disk_bytes(log_bytes(size_bytes));

	measure_disks(log);
	if (bytes > log->room.total_bytes || disk_with_room(log, bytes, true) == NONE)
		return NONE;
	for (;;) {
		uint32_t disk = disk_with_room(log, bytes, false);

		if (disk != NONE && bytes <= log_free_bytes(log) &&
		    log->size.extent_count < MAX_LOG_EXTENTS)
			return disk;
		struct log_segment *victim = find_victim(log, NONE, reason == KEEP_FOR_WARMING);

		if (!victim || !may_push_out(log, reason, victim))
			return NONE;
		evict(log, victim, reason == KEEP_FOR_WARMING);
	}
}

/* `disk` is NONE for any. False if only pinned bytes are left to evict, and they stay. */
static bool shed(struct log *log, uint32_t disk, bool is_past_limit)
{
	struct log_segment *victim = find_victim(log, disk, true);

	if (!is_past_limit && !keeps_its_pins(log, victim))
		return false;
	evict(log, victim, true);
	return true;
}

void log_set_room(struct log *log, const struct log_room *room)
{
	guard(&log->writing);
	guard(log->lock);

	log->room = *room;
	log->measured_ns = 0;
	for (uint32_t d = 0; d < log->disks->count; d++) {
		const struct disk *disk = &log->disks->at[d];

		/* A disk that is out of service has no room, but may come back. */
		while (disk->health == DISK_OK && disk->log_bytes > room->disk_bytes[d] &&
		       shed(log, d, disk->log_bytes > (disk->size_limit_bytes ?: UINT64_MAX)))
			continue;
	}
	while (total_bytes(log) > room->total_bytes &&
	       shed(log, NONE, total_bytes(log) > room->limit_bytes))
		continue;
}

bool log_clean(struct log *log)
{
	for (unsigned i = 0; i < log->segments->len; i++) {
		struct log_segment *segment = log->segments->pdata[i];

		if (!segment->live_bytes ||
		    (2 * segment->live_bytes + LEAST_FREED_BYTES < segment->file_bytes &&
		     keeps_its_pins(log, segment))) {
			free_segment(log, segment, false, -1, segment->live_bytes);
			return true;
		}
	}
	return false;
}
