/* How much of the dataset to fetch around a read that nothing foretold.
 *
 * Each block size keeps the cost that the recent reads would have had with it, and the cheapest is
 * used. Clustered reads thus get large blocks, and random ones get none. But some regions are
 * busier than others, as a database's are. One whose misses have cost as much as reading it whole
 * is read whole, which at worst doubles their cost. That is only for files with no history: in any
 * other, the layout has what makes a region busy, and what is left seldom pays for it. */
#pragma once

#include "optimizer/prefetch/policy.h"

enum { AROUND_SIZES = 9, AROUND_REMEMBERED = 512, AROUND_REGIONS = 512 };

/* One stream's. All zeros reads around nothing until there is evidence. */
struct around {
	float cost_s[AROUND_SIZES];
	uint16_t block_count[AROUND_SIZES]; /* that it would have fetched; it wraps */
	struct around_block {
		uint16_t tag, number;
	} blocks[AROUND_SIZES][AROUND_REMEMBERED];

	/* What misses have cost, in bytes of transfer: all of them, and those in each region. */
	double paid_bytes;
	struct region {
		uint32_t tag;
		float paid_bytes;
		double began_bytes; /* what all had cost before its first */
	} regions[AROUND_REGIONS];
};

/* Tells of a miss at an offset in the access's file, and returns the size of the aligned block to
 * fetch with it, or 0. `byte_price` is from inflight_byte_price(). */
uint64_t around_miss(const struct prefetcher *prefetcher, struct prefetch_stream *stream,
		     const struct access *access, uint64_t offset_bytes, double byte_price);
