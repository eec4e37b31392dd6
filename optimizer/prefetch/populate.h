/* Which units to put in the mount's own page cache before the reader asks. Where a trip through
 * FUSE costs as much as the device does, only that saves anything.
 *
 * Nobody sees a populated unit being read. So each group of them ends with a unit that is left out,
 * the readahead marker. When the reader asks for that, the group is taken to have been read. */
#pragma once

#include "optimizer/prefetch/policy.h"

enum { OPEN_GROUPS = 32, TOLD_UNITS = 32, WATCHED_ONE_IN = 16 };

/* A smaller file is read in too few trips to pay for the populator's open and a FLUSH. */
enum { LEAST_POPULATED_FILE_BYTES = 1024 * 1024 };

struct populate_group {
	uint32_t marker; /* plus 1; 0 before the group ends, and once the marker has been read */
	uint32_t unit_count;
	double bytes;
	uint32_t last_units[TOLD_UNITS]; /* a ring: what the forecast is told of the group */
};

/* One stream's part. */
struct populating {
	double trust_bytes;   /* nothing is populated unless it is positive */
	double growth;	      /* of the groups, from 1 */
	bool is_welcome;      /* it has read a file that may be populated */
	uint32_t blind_units; /* for so many more, the reads that arrive are not all of them */
	uint32_t group_count; /* ever ended */
	struct populate_group groups[OPEN_GROUPS]; /* a ring */
};

/* The prefetcher's part. */
struct populated {
	_Atomic uint8_t *offered_in;   /* by unit: the epoch in which it was populated or marked */
	_Atomic bool *is_welcome;      /* by file, as the last read of it said */
	bool *has_preload;	       /* by file: it has units in the preload set */
	_Atomic float *watched_byte_s; /* by requirement, for prefetcher_sample(); 0 until needed */
	_Atomic bool takes_preload, takes_forecasts;
};

bool setup_populates(const struct prefetch_setup *setup);

/* Populating by forecast blinds the prefetcher and the recorder, which pays only if misses are
 * cheap. On other devices only the preload set is populated. */
bool setup_populates_forecasts(const struct prefetch_setup *setup);

/* Whether anything of a file may ever be populated. */
bool prefetcher_populates(const struct prefetcher *prefetcher, uint32_t file, uint64_t file_bytes);

/* Gives a file's next ranges of the preload set, once that is on its way. The caller keeps
 * `progress` with the open file, from 0. One stretch in WATCHED_ONE_IN is left out, so that its use
 * is still recorded; `phase` chooses which. */
void prefetcher_populate_preload(const struct prefetcher *prefetcher, uint32_t file, uint32_t phase,
				 _Atomic uint64_t *progress, struct file_ranges *ranges);

/* In a populated preload set, the reads of the stretches that are left out are a sample of all.
 * Returns false for a read elsewhere, which stands for itself. Otherwise it turns `seconds` from
 * what the read would cost on the dataset into what all those would that it stands for, which is 0
 * unless it is of the sample. `phase` must always be the same. */
bool prefetcher_sample(struct prefetcher *prefetcher, const struct access *access,
		       const struct device *dataset, uint32_t phase, double *seconds);
