/* The store's folders, one for each disk. Nothing in them is ever touched but segments and the file
 * that names the owner. Any thread may call, except where it says otherwise. */
#pragma once

#include <errno.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "fs/base/failure.h"
#include "fs/options/options.h"
#include "fs/store/segments/format.h"
#include "fs/store/segments/owner.h"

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

struct disks {
	struct store_owner owner;
	uint32_t count;
	struct disk at[MAX_STORE_DISKS];
	_Atomic uint64_t errors, bytes_written;
	_Atomic bool has_logged_damage; /* since the last rewrite */
	GArray *draft_ids; /* of the segments of an unfinished rewrite; for whoever is rewriting */
};

/* Creates and locks the folders, into a struct of zeros. One has to work or be merely full; the
 * others may be missing. One that is another state's is refused. The options must outlive the
 * disks. It takes `known_ids`, as in struct store_owner; NULL stands for none. */
int disks_open(struct disks *disks, const struct options *options, GHashTable *known_ids,
	       struct failure *why);
/* Call it even if opening has failed. */
void disks_close(struct disks *disks);
/* Makes a folder again if it was deleted, and takes a disk back into service if it works again.
 * For whoever is rewriting. */
void disks_refresh(struct disks *disks);

struct segment_file {
	uint64_t id;
	uint64_t size_bytes, bytes; /* its length and the room it takes, if those were asked for */
	uint32_t disk;
};

/* Returns a struct segment_file for each segment whose name has the prefix. */
GArray *disks_list(struct disks *disks, const char *prefix, bool with_bytes);
/* Counts a failed write, and takes the disk out of service if it is to blame. */
void disks_report_write(struct disks *disks, uint32_t disk, int error);

int disk_open(const struct disk *disk, struct segment_name name, int flags);
/* Frees the space at once, even if the file is open. */
void disk_remove(const struct disk *disk, struct segment_name name);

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
/* Whether the daemon lacks descriptors or memory, which is no fault of a disk or a file. */
static inline bool error_is_shortage(int error)
{
	return error == -EMFILE || error == -ENFILE || error == -ENOMEM;
}
