/* The timing of a slow disk, for the two programs that emulate one. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "optimizer/mutex.h"

enum profile {
	PROFILE_OFF,   /* no delay */
	PROFILE_HDD,   /* 7200 rpm, 4 TB, 180 MB/s */
	PROFILE_CLOUD, /* 1 ms away, 3000 operations of up to 256 KiB a second, 125 MB/s */
};

struct disk_counters {
	uint64_t requests, seeks, bytes_read, bytes_written;
	int64_t busy_ns;
};

/* Any thread may call; `lock` guards the rest. */
struct disk_timing {
	struct mutex lock;
	enum profile profile;
	uint64_t head_bytes;
	int64_t free_at_ns;
	struct disk_counters counters;
};

/* Chooses "off", "hdd" or "cloud" and zeroes the counters. Fails with -EINVAL. */
int timing_reset(struct disk_timing *disk, const char *profile_name);

struct disk_counters timing_counters(struct disk_timing *disk);

/* Queues a transfer that arrives at `now_ns`, and returns when it will be complete. */
int64_t timing_book(struct disk_timing *disk, int64_t now_ns, uint64_t offset_bytes,
		    uint64_t size_bytes, bool writing);

/* Sleeps until monotonic_ns() reaches the deadline. */
void timing_wait(int64_t deadline_ns);
