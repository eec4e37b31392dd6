/* The blob of a requirement's extents. */
#pragma once

#include <stdbool.h>
#include <xxhash.h>

#include "fs/base/bytes.h"
#include "optimizer/model/trace.h"

enum { STORED_EXTENT_BYTES = 16 };

static inline void put_extent(GByteArray *out, const struct extent *extent)
{
	put_u32(out, extent->file);
	put_u32(out, extent->page_count);
	put_u64(out, extent->first_page);
}

/* False at the end, and for an impossible extent. */
static inline bool take_extent(struct cursor *cursor, struct extent *extent)
{
	extent->file = take_u32(cursor);
	extent->page_count = take_u32(cursor);
	extent->first_page = take_u64(cursor);
	return !cursor->overrun && extent->page_count && extent->page_count <= MAX_EXTENT_PAGES &&
	       extent->first_page <= MAX_FILE_PAGES;
}

/* A sum, since threads deliver the same reads in changing order. */
static inline int64_t extents_digest(const uint8_t *blob, size_t size)
{
	uint64_t sum = 0;

	for (size_t at = 0; at + STORED_EXTENT_BYTES <= size; at += STORED_EXTENT_BYTES)
		sum += XXH3_64bits(blob + at, STORED_EXTENT_BYTES);
	return (int64_t)sum;
}
