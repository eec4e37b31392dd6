/* One of the store's folders. Any thread may call, but only whoever is rewriting may attach. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "fs/base/failure.h"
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

/* Creates, opens and locks the folder. Fails with -EWOULDBLOCK if another mount has it. */
int disk_attach(struct disk *disk, int64_t patience_ns, struct failure *why);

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

uint64_t disk_free_bytes(const struct disk *disk);

/* Sets the health that an error stands for, and logs a change. */
void disk_report(struct disk *disk, int error);

const char *disk_health_name(enum disk_health health);
bool error_means_full(int error);
