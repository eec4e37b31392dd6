#include "optimizer/planning/around.h"

#include "optimizer/planning/tuning.h"
#include <glib.h>
#include <math.h>

enum { SMALLEST_BLOCK_BYTES = 32 * 1024 };

static uint64_t block_bytes(int size)
{
	return size ? (uint64_t)SMALLEST_BLOCK_BYTES << (size - 1) : 0;
}

/* The best bet is a block that adds a part to the cost of a miss. */
void around_bet(struct around *around, const struct device *device)
{
	double bet_bytes = device_latency_bytes(device) * FIRST_BLOCK_MISSES;

	memset(around, 0, sizeof(*around));
	for (int size = 0; size < AROUND_SIZES; size++) {
		double bytes = fmax((double)block_bytes(size), SMALLEST_BLOCK_BYTES / 2.0);

		around->cost_s[size] = (float)(fabs(log2(bytes / bet_bytes)) * device->latency_s *
					       BLOCK_PRIOR_MISSES);
	}
}

static bool remember_block(struct around *around, int size, uint64_t space, uint64_t block)
{
	uint64_t hash = (space * 0x9e3779b97f4a7c15 + block) * 0xbf58476d1ce4e5b9;
	uint32_t *slot = &around->blocks[size][(hash >> 40) % AROUND_REMEMBERED];
	uint32_t tag = (uint32_t)(hash >> 8) | 1;
	bool known = *slot == tag;

	*slot = tag;
	return known;
}

void around_observe(struct around *around, const struct device *device, uint64_t space,
		    uint64_t space_bytes, uint64_t offset_bytes, uint64_t size_bytes)
{
	for (int size = 0; size < AROUND_SIZES; size++) {
		uint64_t block = block_bytes(size), bytes = size ? 0 : size_bytes;

		for (uint64_t at = offset_bytes - (size ? offset_bytes % block : 0);
		     size && at < offset_bytes + size_bytes; at += block)
			if (!remember_block(around, size, space, at / block))
				bytes += MIN(block, space_bytes - MIN(at, space_bytes));
		around->cost_s[size] *= BLOCK_MEMORY;
		if (bytes)
			around->cost_s[size] +=
				(float)(device->latency_s +
					BLOCK_BYTE_PRICE * (double)bytes / device->bytes_per_s);
	}
}

uint64_t around_block_bytes(const struct around *around)
{
	int best = 0;

	for (int size = 1; size < AROUND_SIZES; size++)
		if (around->cost_s[size] < around->cost_s[best])
			best = size;
	return block_bytes(best);
}
