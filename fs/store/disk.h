/* One of the store's folders. Any thread may call, but only whoever is rewriting may attach. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "fs/base/failure.h"
#include "fs/store/owner.h"
#include "fs/store/segment.h"

enum disk_health { DISK_OK, DISK_MISSING, DISK_FAILING, DISK_FULL };

struct disk {
	const char *path;
	uint64_t size_limit_bytes; /* 0: its free space decides */
	_Atomic int fd;		   /* locked; -1 until the folder has been seen */
	_Atomic dev_t filesystem;
	_Atomic enum disk_health health;
	_Atomic uint64_t bytes_read;
	_Atomic uint64_t log_bytes; /* what the files of kept bytes take */
};

/* Creates, opens and locks the folder. Fails with -EWOULDBLOCK if another mount has it, and
 * with -EBUSY if it is another state's. */
int disk_attach(struct disk *disk, const struct store_owner *owner, int64_t patience_ns,
		struct failure *why);

/* Whether the path still leads to the folder that is open. */
bool disk_is_attached(const struct disk *disk);

/* Writes a small file, reads it back and deletes it. */
int disk_try(const struct disk *disk);

/* Whether a segment has a format that this program does not know. */
bool disk_segment_is_newer(const struct disk *disk, uint64_t id);

int disk_open(const struct disk *disk, struct segment_name name, int flags);
/* Frees the space at once, even if the file is open. */
void disk_remove(const struct disk *disk, struct segment_name name);

static inline int disk_open_segment(const struct disk *disk, uint64_t id, int flags)
{
	return disk_open(disk, segment_name(id), flags);
}

static inline void disk_remove_segment(const struct disk *disk, uint64_t id)
{
	disk_remove(disk, segment_name(id));
}

/* All zeros for a disk that cannot be asked. */
struct disk_space {
	uint64_t free_bytes;
	uint64_t reserve_bytes; /* which the store leaves free for others */
};

struct disk_space disk_space(const struct disk *disk);

/* The most that files which take `used_bytes` now may take, and leave the reserve. */
static inline uint64_t disk_space_allows(struct disk_space space, uint64_t used_bytes)
{
	return MAX(used_bytes + space.free_bytes, space.reserve_bytes) - space.reserve_bytes;
}

/* Whether others have taken half of the reserve. The store alone may come up to all the rest. */
static inline bool disk_is_crowded(const struct disk *disk)
{
	struct disk_space space = disk_space(disk);

	return space.free_bytes < space.reserve_bytes / 2;
}

/* Sets the health that an error stands for, and logs a change. */
void disk_report(struct disk *disk, int error);

const char *disk_health_name(enum disk_health health);
bool error_means_full(int error);
