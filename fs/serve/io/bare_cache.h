/* The dataset's page cache as it would be without huddlefs, and what a read would then wait for.
 *
 * That is the real cache, less the pages that huddlefs has fetched into it, and with those that the
 * kernel would have read ahead. Only these two differences are remembered, each until its page is
 * read: the mount's own cache then has the page, and if that loses it, so would the dataset's have.
 *
 * It is for the stats, and tells which pages are not huddlefs's to drop. Any thread may call. */
#pragma once

#include "fs/serve/io/source_file.h"

struct bare_cache *bare_cache_new(void);
void bare_cache_free(struct bare_cache *cache);

/* Whether the kernel will not tell what the dataset has cached, so that all passes for cold. */
bool bare_cache_is_blind(const struct bare_cache *cache);

/* Call it before a range of the dataset is fetched. `fd` is open on the file for reading, or
 * negative, and then none of it is taken to be cached. Returns the bytes that are not. */
uint64_t bare_cache_fetching(struct bare_cache *cache, const struct source_file *source, int fd,
			     struct byte_range range);

struct bare_read {
	struct byte_range range;
	struct byte_range window; /* what the kernel reads if it lacks any of the range */
	bool is_direct;		  /* it passes the cache by */
	/* These are filled in: */
	uint64_t missing_bytes; /* of the window; 0 if the range is cached */
	int64_t gap_bytes;	/* from the last read that missed; as for device_read_s() */
	bool is_fetched;	/* huddlefs has fetched some of the range */
	bool is_cached; /* the real cache has some of it, and not through the mount's reads */
};

/* Call it before a read has anything fetched. `fd` is as above. */
void bare_cache_read(struct bare_cache *cache, const struct source_file *source, int fd,
		     struct bare_read *read);
