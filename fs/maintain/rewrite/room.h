/* How much the store may hold. The log's reserved bytes, which are pinned or were warmed, come
 * first, then the generation, and other kept bytes have the rest. */
#pragma once

#include "fs/options/options.h"
#include "fs/store/generation/generation.h"
#include "fs/store/log/log.h"
#include "fs/store/segments/disks.h"

/* All in bytes of segment files, with the store's present files counted as free. */
struct room {
	uint64_t total_bytes;
	uint64_t disk_bytes[MAX_STORE_DISKS]; /* 0 for a disk that is out of service */
	uint32_t disk_count;		      /* in service */
	uint64_t limit_bytes;		      /* what a max_size in bytes allows, or UINT64_MAX */
};

struct room room_measure(struct disks *disks, const struct settings *settings);

/* A share of the free space moves with every file on the disk, and a full store that followed each
 * dip would be rewritten for ever. So a total a little below the one before counts as that one. */
void room_hold_steady(struct room *room, uint64_t before_bytes);

/* What so many reserved bytes may take, and what they leave for a generation. */
uint64_t room_for_pins(uint64_t reserved_bytes);
struct room room_less_pins(struct room room, const struct disks *disks, uint64_t reserved_bytes);
/* Gives the kept bytes what the segments leave, and a further one of `file_bytes` on a disk. */
void room_give_rest(const struct room *room, struct disks *disks, struct log *log, uint32_t disk,
		    uint64_t file_bytes);

/* The bytes of copies that are sure to fit, after headers and uneven segments. */
uint64_t room_for_copies(const struct room *room);

/* Evicts segments that are not `is_reused` (may be NULL), those with only further copies first and
 * then the least used, until a new file of `file_bytes` fits on a disk and in the store. Fails with
 * -ENOSPC. */
int room_make(const struct room *room, struct generation *generation, const bool *is_reused,
	      uint32_t disk, uint64_t file_bytes);

/* Evicts segments until the generation is within bounds that have been lowered. */
void room_enforce(struct generation *generation, const struct settings *settings,
		  uint64_t reserved_bytes);

/* Evicts segments from each disk on which others have eaten into the reserve. The kept bytes should
 * have given way first. */
void room_restore_reserve(struct generation *generation);
