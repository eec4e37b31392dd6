#include "fs/maintain/rewrite/room.h"

#include <errno.h>

#include "fs/base/log.h"
#include "fs/store/log/pages.h"
#include "fs/store/segments/format.h"
#include "optimizer/layout/segments.h"

/* A folder has blocks of its own, and one for the name of its owner. */
enum { FOLDER_BYTES = 16 * 1024 };
/* The files of the log are not packed with reserved bytes to the last. */
enum { PIN_SLACK_PARTS = 8 };

struct usage {
	uint64_t total_bytes;
	uint64_t disk_bytes[MAX_STORE_DISKS];
};

static struct usage measure_usage(struct disks *disks)
{
	g_autoptr(GArray) files = disks_list(disks, SEGMENT_NAME_PREFIX, true);
	struct usage usage = { 0 };

	for (uint32_t i = 0; i < files->len; i++) {
		const struct segment_file *file = &g_array_index(files, struct segment_file, i);

		usage.total_bytes += file->bytes;
		usage.disk_bytes[file->disk] += file->bytes;
	}
	return usage;
}

static uint32_t count_on_filesystem(const struct disks *disks, const struct disk *disk)
{
	uint32_t count = 0;

	for (uint32_t d = 0; d < disks->count; d++)
		count += disks->at[d].health == DISK_OK &&
			 disks->at[d].filesystem == disk->filesystem;
	return MAX(count, 1);
}

static uint64_t less(uint64_t bytes, uint64_t by)
{
	return bytes - MIN(bytes, by);
}

struct room room_measure(struct disks *disks, const struct settings *settings)
{
	struct usage usage = measure_usage(disks);
	struct room room = { 0 };
	uint64_t free_bytes = 0, usable_bytes = 0;

	for (uint32_t d = 0; d < disks->count; d++) {
		const struct disk *disk = &disks->at[d];

		if (disk->health != DISK_OK)
			continue;
		uint64_t used_bytes = usage.disk_bytes[d] + disk->log_bytes;
		struct disk_space space = disk_space(disk);

		space.free_bytes /= count_on_filesystem(disks, disk);
		space.reserve_bytes /= count_on_filesystem(disks, disk);
		uint64_t bytes = disk_space_allows(space, used_bytes);

		free_bytes += space.free_bytes + used_bytes;
		if (disk->size_limit_bytes)
			bytes = MIN(bytes, disk->size_limit_bytes);
		room.disk_bytes[d] = less(bytes, FOLDER_BYTES);
		usable_bytes += room.disk_bytes[d];
		room.disk_count++;
	}
	uint64_t share_bytes = (uint64_t)((double)free_bytes * settings->max_size_share);
	uint64_t bound_bytes = settings->max_size_bytes ?: share_bytes;

	room.total_bytes =
		MIN(usable_bytes, less(bound_bytes, (uint64_t)FOLDER_BYTES * disks->count));
	room.limit_bytes = settings->max_size_bytes
				   ? less(bound_bytes, (uint64_t)FOLDER_BYTES * disks->count)
				   : UINT64_MAX;
	return room;
}

void room_hold_steady(struct room *room, uint64_t before_bytes)
{
	if (room->total_bytes >= before_bytes - before_bytes / 10)
		room->total_bytes = MAX(room->total_bytes, before_bytes);
}

uint64_t room_for_pins(uint64_t reserved_bytes)
{
	return reserved_bytes
		       ? log_bytes(reserved_bytes) + reserved_bytes / PIN_SLACK_PARTS + FOLDER_BYTES
		       : 0;
}

struct room room_less_pins(struct room room, const struct disks *disks, uint64_t reserved_bytes)
{
	uint64_t bytes = room_for_pins(reserved_bytes);
	double log_total = 1;

	for (uint32_t d = 0; d < disks->count; d++)
		log_total += (double)disks->at[d].log_bytes;
	for (uint32_t d = 0; d < disks->count; d++)
		room.disk_bytes[d] = less(
			room.disk_bytes[d],
			(uint64_t)((double)bytes * (double)disks->at[d].log_bytes / log_total));
	room.total_bytes = less(room.total_bytes, bytes);
	return room;
}

void room_give_rest(const struct room *room, struct disks *disks, struct log *log, uint32_t disk,
		    uint64_t file_bytes)
{
	struct usage usage = measure_usage(disks);
	struct log_room rest = { .total_bytes =
					 less(room->total_bytes, usage.total_bytes + file_bytes),
				 .limit_bytes =
					 less(room->limit_bytes, usage.total_bytes + file_bytes) };

	for (uint32_t d = 0; d < disks->count; d++)
		rest.disk_bytes[d] = less(room->disk_bytes[d],
					  usage.disk_bytes[d] + (d == disk ? file_bytes : 0));
	log_set_room(log, &rest);
}

uint64_t room_for_copies(const struct room *room)
{
	uint64_t target_bytes = segments_target_bytes(room->total_bytes, MAX(room->disk_count, 1));
	uint64_t segment_count = 2 * room->total_bytes / target_bytes + 1, disks_bytes = 0;

	/* On all disks but one, the last gap may be too small for any segment. */
	for (uint32_t d = 0; d < MAX_STORE_DISKS; d++)
		disks_bytes += less(room->disk_bytes[d], room->disk_count > 1 ? target_bytes : 0);
	return less(MIN(room->total_bytes, disks_bytes), segment_count * 3 * SEGMENT_HEADER_BYTES);
}

static bool has_files(const struct generation *generation, uint32_t segment, uint32_t disk)
{
	for_each_replica(replica, generation, segment)
		if (!replica->is_evicted && (disk == NONE || replica->file->disk == disk))
			return true;
	return false;
}

static bool has_other_copy(const struct store_map *map, const bool *is_there, uint32_t copy)
{
	uint32_t unit = map->copies[copy].unit;

	for (uint32_t i = map->first_copy[unit]; i < map->first_copy[unit + 1]; i++) {
		uint32_t segment = map->copies[map->copies_of[i]].segment;

		if (is_there[segment] && segment != map->copies[copy].segment)
			return true;
	}
	return false;
}

/* Whether it can go with no unit lost. */
static bool is_spare(const struct store_map *map, const bool *is_there, uint32_t segment)
{
	for (uint32_t c = map->first_in_segment[segment]; c < map->first_in_segment[segment + 1];
	     c++)
		if (!has_other_copy(map, is_there, c))
			return false;
	return true;
}

/* `disk` is NONE for any. False if there is nothing left to evict. */
static bool evict_coldest(struct generation *generation, const bool *is_reused, uint32_t disk)
{
	const struct manifest *manifest = generation->manifest;
	const struct store_map *map = manifest->map;
	g_autofree bool *is_there = g_new(bool, map->segment_count);
	uint64_t least_worth = UINT64_MAX;
	uint32_t coldest = NONE;

	for (uint32_t s = 0; s < map->segment_count; s++)
		is_there[s] = has_files(generation, s, NONE);
	for (uint32_t s = map->segment_count; s--;) {
		if ((is_reused && is_reused[s]) || !has_files(generation, s, disk))
			continue;
		uint64_t worth =
			manifest->segments[s].demand + (is_spare(map, is_there, s) ? 0 : MAX_TOTAL);

		if (worth < least_worth) {
			least_worth = worth;
			coldest = s;
		}
	}
	if (coldest != NONE)
		generation_evict(generation, coldest);
	return coldest != NONE;
}

int room_make(const struct room *room, struct generation *generation, const bool *is_reused,
	      uint32_t disk, uint64_t file_bytes)
{
	for (;;) {
		struct usage usage = measure_usage(generation->disks);
		bool fits_disk = usage.disk_bytes[disk] + file_bytes <= room->disk_bytes[disk];

		if (fits_disk && usage.total_bytes + file_bytes <= room->total_bytes)
			return 0;
		if (!evict_coldest(generation, is_reused, fits_disk ? NONE : disk))
			return -ENOSPC;
	}
}

/* A share of the free space moves with every file on the disk, so only rewrites follow it. */
static bool is_within_bounds(const struct generation *generation, const struct settings *settings,
			     uint64_t reserved_bytes, bool checks_redundancy)
{
	struct generation_size size = generation_size(generation, NULL);
	uint64_t file_bytes = room_for_pins(reserved_bytes);

	for (uint32_t d = 0; d < generation->disks->count; d++) {
		if (size.file_bytes[d] > (generation->disks->at[d].size_limit_bytes ?: UINT64_MAX))
			return false;
		file_bytes += size.file_bytes[d];
	}
	if (checks_redundancy &&
	    (double)size.bytes > settings->redundancy * (double)size.unique_bytes)
		return false;
	return file_bytes <= (settings->max_size_bytes ?: UINT64_MAX);
}

/* Losing a segment can raise the redundancy too. That is no reason to throw away sound ones,
 * unless we are the cause. */
void room_enforce(struct generation *generation, const struct settings *settings,
		  uint64_t reserved_bytes)
{
	bool was_lowered = (float)settings->redundancy < generation->manifest->redundancy;
	uint32_t count = 0;

	while (!is_within_bounds(generation, settings, reserved_bytes, was_lowered || count) &&
	       evict_coldest(generation, NULL, NONE))
		count++;
	if (count)
		log_line(LOG_INFO, "removed %u segments to bring the store within its new bounds",
			 count);
}

void room_restore_reserve(struct generation *generation)
{
	uint32_t count = 0;

	for (uint32_t d = 0; d < generation->disks->count; d++)
		while (disk_is_crowded(&generation->disks->at[d]) &&
		       evict_coldest(generation, NULL, d))
			count++;
	if (count)
		log_line(LOG_INFO, "removed %u segments to leave room on the store's disks", count);
}
