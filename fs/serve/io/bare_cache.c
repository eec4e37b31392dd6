#include "fs/serve/io/bare_cache.h"

#include "fs/base/residency.h"

/* Of a generation. Each stands for 256 KiB. */
enum { MAX_STRETCHES = 16384 };
enum { STRETCH_BYTES = RESIDENCY_PAGES * PAGE_BYTES };

/* An aligned part of a file, with a bit for each page. */
struct stretch {
	uint64_t key;
	uint64_t fetched, read_ahead;
};

struct place {
	uint64_t inode, file_bytes, offset_bytes;
};

struct bare_cache {
	struct residency_probe probe;

	struct mutex lock; /* over the rest */
	/* Two generations of struct stretch. When the first is full, the second is dropped. */
	GHashTable *recent, *older;
	struct place head; /* where the last miss ended */
};

static GHashTable *stretches_new(void)
{
	return g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
}

struct bare_cache *bare_cache_new(void)
{
	struct bare_cache *cache = g_new0(struct bare_cache, 1);

	cache->recent = stretches_new();
	cache->older = stretches_new();
	return cache;
}

void bare_cache_free(struct bare_cache *cache)
{
	g_hash_table_unref(cache->recent);
	g_hash_table_unref(cache->older);
	g_free(cache);
}

bool bare_cache_is_blind(const struct bare_cache *cache)
{
	return cache->probe.is_blind;
}

static uint64_t stretch_key(const struct source_file *source, uint64_t at_bytes)
{
	return source->key + at_bytes / STRETCH_BYTES;
}

/* NULL if it does not differ from the real cache. Locked, as is the next. */
static struct stretch *stretch_find(const struct bare_cache *cache, uint64_t key)
{
	return g_hash_table_lookup(cache->recent, &key) ?: g_hash_table_lookup(cache->older, &key);
}

static struct stretch *stretch_take(struct bare_cache *cache, uint64_t key)
{
	struct stretch *stretch = stretch_find(cache, key);

	if (stretch)
		return stretch;
	if (g_hash_table_size(cache->recent) == MAX_STRETCHES) {
		g_hash_table_unref(cache->older);
		cache->older = cache->recent;
		cache->recent = stretches_new();
	}
	stretch = g_new(struct stretch, 1);
	*stretch = (struct stretch){ .key = key };
	g_hash_table_add(cache->recent, stretch);
	return stretch;
}

#define for_each_stretch(at, range)                                                   \
	for (uint64_t at = (range).begin_bytes - (range).begin_bytes % STRETCH_BYTES; \
	     (at) < (range).end_bytes; (at) += STRETCH_BYTES)

/* The pages that a range touches in the stretch which begins at `at_bytes`. */
static uint64_t pages_of(struct byte_range range, uint64_t at_bytes)
{
	uint64_t begin_bytes = MAX(range.begin_bytes, at_bytes);
	uint64_t end_bytes = MIN(range.end_bytes, at_bytes + STRETCH_BYTES);

	if (begin_bytes >= end_bytes)
		return 0;
	return UINT64_MAX << (begin_bytes - at_bytes) / PAGE_BYTES &
	       UINT64_MAX >> (at_bytes + STRETCH_BYTES - end_bytes) / PAGE_BYTES;
}

static uint64_t bytes_of(uint64_t pages)
{
	return (uint64_t)__builtin_popcountll(pages) * PAGE_BYTES;
}

static uint64_t really_cached(struct bare_cache *cache, const struct source_file *source, int fd,
			      uint64_t at_bytes, uint64_t pages)
{
	if (fd < 0 || !pages)
		return 0;
	if (source_file_traits(source) & FS_STACKED)
		return residency_by_mapping(fd, source->status.stat.st_uid, at_bytes, pages);
	return residency(&cache->probe, fd, at_bytes, pages);
}

uint64_t bare_cache_fetching(struct bare_cache *cache, const struct source_file *source, int fd,
			     struct byte_range range)
{
	uint64_t missing_bytes = 0;

	for_each_stretch(at, range) {
		uint64_t pages = pages_of(range, at);

		pages &= ~really_cached(cache, source, fd, at, pages);
		if (!pages)
			continue;
		guard(&cache->lock);

		stretch_take(cache, stretch_key(source, at))->fetched |= pages;
		missing_bytes += bytes_of(pages);
	}
	return MIN(missing_bytes, range_bytes(range));
}

/* Takes a read's pages out of a stretch, and returns how they stood. */
static struct stretch spend_pages(struct bare_cache *cache, uint64_t key, uint64_t pages)
{
	guard(&cache->lock);
	struct stretch *stretch = stretch_find(cache, key);

	if (!stretch)
		return (struct stretch){ 0 };
	struct stretch spent = { key, stretch->fetched & pages, stretch->read_ahead & pages };

	stretch->fetched &= ~pages;
	stretch->read_ahead &= ~pages;
	return spent;
}

/* Files lie in the order in which they were made, which their inode numbers tell best. Those
 * between two are taken to be of their size. */
static int64_t gap_between(struct place from, struct place to)
{
	if (to.inode == from.inode)
		return (int64_t)(to.offset_bytes - from.offset_bytes);
	double gap_bytes = (double)(to.inode - from.inode - 1) *
				   (double)(from.file_bytes + to.file_bytes) / 2 +
			   (double)from.file_bytes - (double)from.offset_bytes +
			   (double)to.offset_bytes;

	return to.inode < from.inode || gap_bytes > INT32_MAX ? -1 : (int64_t)MAX(gap_bytes, 1);
}

void bare_cache_read(struct bare_cache *cache, const struct source_file *source, int fd,
		     struct bare_read *read)
{
	read->missing_bytes = read->is_direct ? range_bytes(read->range) : 0;
	read->is_fetched = read->is_cached = false;
	for_each_stretch(at, read->range) {
		uint64_t pages = pages_of(read->range, at);
		struct stretch spent = spend_pages(cache, stretch_key(source, at), pages);

		read->is_fetched |= spent.fetched != 0;
		pages &= read->is_direct ? 0 : ~spent.read_ahead;
		uint64_t cached = really_cached(cache, source, fd, at, pages & ~spent.fetched);

		read->is_cached |= cached != 0;
		read->missing_bytes += bytes_of(pages & ~cached);
	}
	if (!read->missing_bytes)
		return;
	struct byte_range window = read->is_direct ? read->range : read->window;
	guard(&cache->lock);

	for_each_stretch(at, window) {
		uint64_t pages = pages_of(window, at) & ~pages_of(read->range, at);

		if (!pages)
			continue;
		struct stretch *stretch = stretch_take(cache, stretch_key(source, at));

		read->missing_bytes += bytes_of(pages & ~stretch->read_ahead);
		stretch->read_ahead |= pages;
	}
	struct place place = { source->status.stamp.inode, source->status.stamp.size_bytes,
			       read->range.begin_bytes };

	read->gap_bytes = gap_between(cache->head, place);
	place.offset_bytes = window.end_bytes;
	cache->head = place;
}
