/* A model of the kernel's page cache: which pages it has, and when each arrives. */
#pragma once

#include <glib.h>
#include <stdint.h>

#define NOT_CACHED INT64_C(-1)

struct page_cache {
	uint64_t page_count, most_pages;
	int64_t lost_before_ns; /* what arrived earlier counts as gone */
	GHashTable *chunks;
	GQueue by_use; /* of the chunks, the latest first */
};

/* With a bound of 0 it drops nothing. */
void page_cache_init(struct page_cache *cache, uint64_t bound_bytes);
void page_cache_clear(struct page_cache *cache);

/* When the page is there, or NOT_CACHED. The first counts as a use. */
int64_t page_cache_arrival_ns(struct page_cache *cache, uint64_t page);
int64_t page_cache_peek_ns(const struct page_cache *cache, uint64_t page);

void page_cache_add(struct page_cache *cache, uint64_t first, uint64_t end, int64_t arrival_ns);
void page_cache_drop(struct page_cache *cache, uint64_t first, uint64_t end);
