#include "optimizer/prefetch/around.h"

#include "optimizer/prefetch/state.h"

enum { SMALLEST_BLOCK_BYTES = 32 * 1024 };

/* The size of a region. In a smaller one, random reads would bunch up by chance. */
enum { REGION_MISSES = 16 };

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

static bool has_history(const struct prefetcher *prefetcher, const struct access *access)
{
	return access->file != NONE && units_have_file(prefetcher->units, access->file);
}

/* A stream that begins in a file with no history may well be reading at random. For any other, the
 * best bet is a block that adds a part to the cost of a miss. */
static void begin_stream(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			 const struct access *access, bool is_new G_GNUC_UNUSED)
{
	const struct parameter *bet = tuned(&stream->setup);
	const struct device *device = &stream->setup.dataset;
	double bet_bytes = device_latency_bytes(device) * bet[FIRST_MISSES].value;

	memset(&stream->around, 0, sizeof(stream->around));
	if (!has_history(prefetcher, access))
		return;
	for (int size = 0; size < AROUND_SIZES; size++) {
		double bytes = fmax((double)block_bytes(size), SMALLEST_BLOCK_BYTES / 2.0);

		stream->around.cost_s[size] = (float)(fabs(log2(bytes / bet_bytes)) *
						      device->latency_s * bet[PRIOR_MISSES].value);
	}
}

/* Its upper bits choose a slot, and the tag is of the lower ones. */
static uint64_t hash_block(uint64_t file_key, uint64_t block)
{
	return (file_key * 0x9e3779b97f4a7c15 + block) * 0xbf58476d1ce4e5b9;
}

static uint32_t tag_of(uint64_t hash)
{
	return (uint32_t)(hash >> 8) | 1;
}

/* Returns whether that size would still have the block: it lasts until so many bytes have followed.
 */
static bool remember_block(struct around *around, int size, uint64_t file_key, uint64_t block,
			   uint64_t lasting_bytes)
{
	uint64_t hash = hash_block(file_key, block);
	struct around_block *slot = &around->blocks[size][(hash >> 40) % AROUND_REMEMBERED];
	uint16_t tag = (uint16_t)tag_of(hash), age = around->block_count[size] - slot->number;

	if (slot->tag == tag && age * block_bytes(size) < lasting_bytes)
		return true;
	*slot = (struct around_block){ tag, ++around->block_count[size] };
	return false;
}

/* Adds to each size what it would have cost for a piece that the dataset serves. */
static void charge_sizes(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			 const struct observed *read)
{
	const struct inflight_table *inflight = &prefetcher->inflight;
	const struct parameter *prices = tuned(&stream->setup);
	const struct device *device = &stream->setup.dataset;
	const struct piece *piece = read->piece;
	struct around *around = &stream->around;
	double byte_price = prices[stream->setup.keeps ? KEPT_BYTE_PRICE : BYTE_PRICE].value *
			    inflight_byte_price(inflight);
	/* Blocks share the budget with windows. With ample memory they outlast it. */
	uint64_t lasting_bytes = inflight->is_short ? inflight->bound_bytes / 2 : UINT64_MAX;
	uint64_t file_bytes = read->access->file_bytes;

	for (int size = 0; piece->copy == NONE && size < AROUND_SIZES; size++) {
		uint64_t block = block_bytes(size), bytes = size ? 0 : piece->size_bytes;

		for (uint64_t at = piece->offset_bytes - (size ? piece->offset_bytes % block : 0);
		     size && at < piece->offset_bytes + piece->size_bytes; at += block)
			if (!remember_block(around, size, read->access->file_key, at / block,
					    lasting_bytes))
				bytes += MIN(block, file_bytes - MIN(at, file_bytes));
		around->cost_s[size] *= (float)prices[MEMORY].value;
		if (bytes)
			around->cost_s[size] +=
				(float)(device->latency_s +
					byte_price * (double)bytes / device->bytes_per_s);
	}
}

uint64_t around_miss(const struct prefetcher *prefetcher, struct prefetch_stream *stream,
		     const struct access *access, uint64_t offset_bytes, double byte_price)
{
	const struct prefetch_setup *setup = &stream->setup;
	struct around *around = &stream->around;
	double miss_bytes = device_latency_bytes(&setup->dataset);
	uint64_t block = cheapest_block_bytes(around);
	uint64_t region_bytes =
		(uint64_t)exp2(round(log2(fmax(REGION_MISSES * miss_bytes, SMALLEST_BLOCK_BYTES))));

	while (block > setup->cache_bytes / 8)
		block = block > PAGE_BYTES ? block / 2 : 0;
	if (has_history(prefetcher, access) || region_bytes <= block ||
	    region_bytes > setup_plan_bytes(setup) ||
	    !tuning_allows(setup->tuning, &around_policy.about))
		return block;
	uint64_t hash = hash_block(access->file_key, offset_bytes / region_bytes);
	struct region *region = &around->regions[(hash >> 40) % AROUND_REGIONS];

	/* Where misses are spread over more than the cache holds, a region would be gone again
	 * before it had paid. So they count only until the others have cost a cache's worth. */
	if (region->tag != tag_of(hash) ||
	    around->paid_bytes - region->began_bytes > (double)setup->cache_bytes)
		*region = (struct region){ tag_of(hash), 0, around->paid_bytes };
	around->paid_bytes += miss_bytes + (double)block;
	region->paid_bytes += (float)(miss_bytes + (double)block);
	if (region->paid_bytes < (float)((double)region_bytes * byte_price))
		return block;
	region->tag = 0;
	return region_bytes;
}

const struct prefetch_policy around_policy = {
	.about = { "around", "fetch a block around a miss in the dataset", true, parameters },
	.begin_stream = begin_stream,
	.on_surprise = charge_sizes,
};
