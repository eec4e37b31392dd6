/* How far to read around a read that nothing foretold.
 *
 * Each block size keeps the cost that the recent reads would have had with it, and the cheapest
 * is used. Clustered reads thus get large blocks, and random ones get none. */

#include <inttypes.h>

#include "optimizer/prefetch/state.h"

enum { SMALLEST_BLOCK_BYTES = 32 * 1024 };

enum { FIRST_MISSES, PRIOR_MISSES, MEMORY, BYTE_PRICE, KEPT_BYTE_PRICE };

static const struct parameter parameters[] = {
	/* The first block size, and the evidence that it takes to halve or double it. */
	[FIRST_MISSES] = { "first_misses", 0.5, 0.001, 100 },
	[PRIOR_MISSES] = { "prior_misses", 2, 0, 1e4 },
	/* What is left of the costs after each read. */
	[MEMORY] = { "memory", 0.998, 0, 1 },
	/* Bytes read around also hold up the speculative reads. */
	[BYTE_PRICE] = { "byte_price", 1.4, 0, 100 },
	/* But those that are kept may serve later runs too. */
	[KEPT_BYTE_PRICE] = { "kept_byte_price", 1, 0, 100 },
	{ 0 },
};

static const struct parameter *tuned(const struct prefetch_setup *setup)
{
	return tuning_parameters(setup->tuning, &around_policy.about);
}

static uint64_t block_bytes(int size)
{
	return size ? (uint64_t)SMALLEST_BLOCK_BYTES << (size - 1) : 0;
}

/* 0 for just the read itself. */
static uint64_t cheapest_block_bytes(const struct around *around)
{
	int best = 0;

	for (int size = 1; size < AROUND_SIZES; size++)
		if (around->cost_s[size] < around->cost_s[best])
			best = size;
	return block_bytes(best);
}

/* The best bet is a block that adds a part to the cost of a miss. */
static void bet_on_blocks(struct prefetch_stream *stream, bool in_store)
{
	const struct parameter *bet = tuned(&stream->setup);
	const struct device *device = setup_device(&stream->setup, in_store);
	double bet_bytes = device_latency_bytes(device) * bet[FIRST_MISSES].value;

	for (int size = 0; size < AROUND_SIZES; size++) {
		double bytes = fmax((double)block_bytes(size), SMALLEST_BLOCK_BYTES / 2.0);

		stream->around[in_store].cost_s[size] =
			(float)(fabs(log2(bytes / bet_bytes)) * device->latency_s *
				bet[PRIOR_MISSES].value);
	}
	stream->block_bytes[in_store] = cheapest_block_bytes(&stream->around[in_store]);
}

/* A stream that begins in a file with no history may well be reading at random. */
static void begin_stream(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			 const struct access *access, bool is_new G_GNUC_UNUSED)
{
	memset(stream->around, 0, sizeof(stream->around));
	if (access->file != NONE && units_have_file(prefetcher->units, access->file))
		bet_on_blocks(stream, false);
	bet_on_blocks(stream, true);
}

/* Returns whether that size would still have the block: it lasts until so many bytes have followed.
 */
static bool remember_block(struct around *around, int size, uint64_t space, uint64_t block,
			   uint64_t lasting_bytes)
{
	uint64_t hash = (space * 0x9e3779b97f4a7c15 + block) * 0xbf58476d1ce4e5b9;
	struct around_block *slot = &around->blocks[size][(hash >> 40) % AROUND_REMEMBERED];
	uint16_t tag = (uint16_t)(hash >> 24) | 1, age = around->block_count[size] - slot->number;

	if (slot->tag == tag && age * block_bytes(size) < lasting_bytes)
		return true;
	*slot = (struct around_block){ tag, ++around->block_count[size] };
	return false;
}

/* `space` tells files or segments apart, and `space_bytes` is the size of this one. */
static void charge_sizes(const struct inflight_table *inflight, struct prefetch_stream *stream,
			 bool in_store, uint64_t space, uint64_t space_bytes, uint64_t offset_bytes,
			 uint64_t size_bytes)
{
	const struct parameter *prices = tuned(&stream->setup);
	const struct device *device = setup_device(&stream->setup, in_store);
	struct around *around = &stream->around[in_store];
	double byte_price = stream->setup.keeps && !in_store ? prices[KEPT_BYTE_PRICE].value
							     : prices[BYTE_PRICE].value;
	/* Blocks share the budget with windows. With ample memory they outlast it, in the page
	 * cache.
	 */
	uint64_t lasting_bytes = inflight->is_short ? inflight->bound_bytes / 2 : UINT64_MAX;

	byte_price *= inflight_byte_price(inflight);
	for (int size = 0; size < AROUND_SIZES; size++) {
		uint64_t block = block_bytes(size), bytes = size ? 0 : size_bytes;

		for (uint64_t at = offset_bytes - (size ? offset_bytes % block : 0);
		     size && at < offset_bytes + size_bytes; at += block)
			if (!remember_block(around, size, space, at / block, lasting_bytes))
				bytes += MIN(block, space_bytes - MIN(at, space_bytes));
		around->cost_s[size] *= (float)prices[MEMORY].value;
		if (bytes)
			around->cost_s[size] +=
				(float)(device->latency_s +
					byte_price * (double)bytes / device->bytes_per_s);
	}
	stream->block_bytes[in_store] = cheapest_block_bytes(around);
}

static void observe(struct prefetcher *prefetcher, struct prefetch_stream *stream,
		    const struct observed *read)
{
	const struct store_map *map = prefetcher->map;
	const struct piece *piece = read->piece;

	if (piece->copy == NONE) {
		charge_sizes(&prefetcher->inflight, stream, false, read->access->file_key,
			     read->access->file_bytes, piece->offset_bytes, piece->size_bytes);
		return;
	}
	const struct copy *copy = &map->copies[piece->copy];

	charge_sizes(&prefetcher->inflight, stream, true, copy->segment, UINT64_MAX,
		     copy->offset_bytes, piece->size_bytes);
}

const struct prefetch_policy around_policy = {
	.about = { "around", "fetch a block around a read that nothing foretold", true,
		   parameters },
	.begin_stream = begin_stream,
	.on_surprise = observe,
};
