/* The constants of the stored formats. docs/format.md has the layouts; all is little-endian. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <xxhash.h>

#define MANIFEST_MAGIC "HUDDLMAN"
#define SEGMENT_MAGIC "HUDDLSEG"

enum {
	STORE_FORMAT = 1,
	MAGIC_BYTES = 8,
	MANIFEST_HEADER_BYTES = MAGIC_BYTES + 8, /* the checksum covers the rest */
	SEGMENT_HEADER_BYTES = 4096,
};

_Static_assert(sizeof(MANIFEST_MAGIC) == MAGIC_BYTES + 1, "a magic is eight bytes");
_Static_assert(sizeof(SEGMENT_MAGIC) == MAGIC_BYTES + 1, "a magic is eight bytes");

static inline uint64_t checksum_of(const void *data, size_t size)
{
	return XXH3_64bits(data, size);
}
