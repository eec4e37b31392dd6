/* How far to read around a read that nothing foretold.
 *
 * Each block size keeps the cost that the recent reads would have had with it, and the cheapest
 * is used. Clustered reads thus get large blocks, and random ones get none. */
#pragma once

#include "optimizer/planning/device.h"

enum { AROUND_SIZES = 9, AROUND_REMEMBERED = 512 };

struct around {
	float cost_s[AROUND_SIZES];
	uint32_t blocks[AROUND_SIZES][AROUND_REMEMBERED]; /* tags of those it would have fetched */
};

/* All zeros reads around nothing until there is evidence. This begins with a bet on blocks. */
void around_bet(struct around *around, const struct device *device);

/* `space` tells files or segments apart, and `space_bytes` is the size of this one. */
void around_observe(struct around *around, const struct device *device, uint64_t space,
		    uint64_t space_bytes, uint64_t offset_bytes, uint64_t size_bytes);

/* The size of the aligned block to fetch, or 0 for just the read itself. */
uint64_t around_block_bytes(const struct around *around);
