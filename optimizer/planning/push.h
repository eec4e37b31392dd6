/* Which units to put in the reader's own cache, before it asks. Where a trip through the filesystem
 * costs as much as the device does, only that saves anything.
 *
 * Nobody sees a pushed unit being read. So each group of pushes ends with a unit that is left out,
 * the tripwire. When the reader asks for that, the group is taken to have been read. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { MAX_PLANNED_PUSHES = 512, OPEN_GROUPS = 32, TOLD_UNITS = 32 };

/* A smaller file is read in too few trips to pay for the pusher's open and a FLUSH. */
enum { LEAST_PUSHED_FILE_BYTES = 1024 * 1024 };

/* A range of a file. */
struct push {
	uint64_t offset_bytes;
	uint32_t size_bytes;
	uint32_t file;
};

struct pushes {
	uint32_t count;
	struct push items[MAX_PLANNED_PUSHES];
};

struct push_group {
	uint32_t tripwire; /* plus 1; 0 before the group ends, and once it has been tripped */
	uint32_t unit_count;
	double bytes;
	uint32_t last_units[TOLD_UNITS]; /* a ring: what the forecast is told of the group */
};

/* One stream's part. */
struct pushing {
	double trust_bytes;   /* nothing is pushed unless it is positive */
	double growth;	      /* of the groups, from 1 */
	bool is_welcome;      /* it has read a file that takes pushes */
	uint32_t blind_units; /* for so many more, the reads that arrive are not all of them */
	uint32_t group_count; /* ever ended */
	struct push_group groups[OPEN_GROUPS]; /* a ring */
};

void pushing_init(struct pushing *pushing);

/* True if most of what the stream reads just now is not seen. */
static inline bool pushing_hides_reads(const struct pushing *pushing)
{
	return pushing->blind_units;
}
