#include "optimizer/model/page_cache.h"

#include "optimizer/model/trace.h"

/* Neighbouring pages age together, and leave together. */
enum { CHUNK_PAGES = 32 };

struct chunk {
	uint64_t number;
	GList link;
	uint32_t present; /* a bit for each page */
	int64_t arrival_ns[CHUNK_PAGES];
};

/* GLib's own folds the halves together, and address spaces differ in the upper one. */
static unsigned int hash_number(const void *number)
{
	return (unsigned int)(*(const uint64_t *)number * 0x9e3779b97f4a7c15 >> 32);
}

void page_cache_init(struct page_cache *cache, uint64_t bound_bytes)
{
	*cache = (struct page_cache){
		.most_pages = bound_bytes ? bound_bytes / PAGE_BYTES : UINT64_MAX,
		.chunks = g_hash_table_new_full(hash_number, g_int64_equal, NULL, g_free),
	};
}

void page_cache_clear(struct page_cache *cache)
{
	g_clear_pointer(&cache->chunks, g_hash_table_unref);
}

static struct chunk *find_chunk(const struct page_cache *cache, uint64_t page)
{
	return g_hash_table_lookup(cache->chunks, &(uint64_t){ page / CHUNK_PAGES });
}

static struct chunk *use_chunk(struct page_cache *cache, uint64_t page)
{
	struct chunk *chunk = g_queue_peek_head(&cache->by_use);

	if (chunk && chunk->number == page / CHUNK_PAGES)
		return chunk;
	chunk = find_chunk(cache, page);
	if (chunk) {
		g_queue_unlink(&cache->by_use, &chunk->link);
		g_queue_push_head_link(&cache->by_use, &chunk->link);
	}
	return chunk;
}

static struct chunk *add_chunk(struct page_cache *cache, uint64_t page)
{
	struct chunk *chunk = g_new(struct chunk, 1);

	chunk->number = page / CHUNK_PAGES;
	chunk->link = (GList){ .data = chunk };
	chunk->present = 0;
	g_hash_table_insert(cache->chunks, &chunk->number, chunk);
	g_queue_push_head_link(&cache->by_use, &chunk->link);
	return chunk;
}

static uint32_t bit_of(uint64_t page)
{
	return UINT32_C(1) << page % CHUNK_PAGES;
}

static int64_t arrival_in(const struct page_cache *cache, const struct chunk *chunk, uint64_t page)
{
	return chunk && chunk->present & bit_of(page) &&
			       chunk->arrival_ns[page % CHUNK_PAGES] >= cache->lost_before_ns
		       ? chunk->arrival_ns[page % CHUNK_PAGES]
		       : NOT_CACHED;
}

int64_t page_cache_arrival_ns(struct page_cache *cache, uint64_t page)
{
	return arrival_in(cache, use_chunk(cache, page), page);
}

int64_t page_cache_peek_ns(const struct page_cache *cache, uint64_t page)
{
	return arrival_in(cache, find_chunk(cache, page), page);
}

void page_cache_add(struct page_cache *cache, uint64_t first, uint64_t end, int64_t arrival_ns)
{
	for (uint64_t page = first; page < end; page++) {
		struct chunk *chunk = use_chunk(cache, page) ?: add_chunk(cache, page);

		cache->page_count += !(chunk->present & bit_of(page));
		chunk->present |= bit_of(page);
		chunk->arrival_ns[page % CHUNK_PAGES] = arrival_ns;
	}
	while (cache->page_count > cache->most_pages && cache->by_use.length > 1) {
		const struct chunk *oldest = g_queue_pop_tail_link(&cache->by_use)->data;

		cache->page_count -= (unsigned int)__builtin_popcount(oldest->present);
		g_hash_table_remove(cache->chunks, &oldest->number);
	}
}

void page_cache_drop(struct page_cache *cache, uint64_t first, uint64_t end)
{
	for (uint64_t page = first; page < end; page++) {
		struct chunk *chunk = find_chunk(cache, page);

		if (chunk && chunk->present & bit_of(page)) {
			chunk->present &= ~bit_of(page);
			cache->page_count--;
		}
	}
}
