/* What the stored formats share. docs/format.md has the layouts; all is little-endian.
 *
 * A manifest, an amendment, a segment's header and the rows of kept bytes all begin with a seal,
 * which is a magic and a checksum of all that follows, and then the format's number. That much
 * stays the same in every format. */
#pragma once

#include <xxhash.h>

#include "fs/base/bytes.h"

#define MANIFEST_MAGIC "HUDDLMAN"
#define AMENDMENT_MAGIC "HUDDLAMD"
#define SEGMENT_MAGIC "HUDDLSEG"
#define KEPT_VERSION_MAGIC "HUDDLKVN"
#define KEPT_SEGMENT_MAGIC "HUDDLKSG"

/* Far above any real value, and low enough that sums of them fit. */
#define MAX_TOTAL (UINT64_C(1) << 62)

enum {
	SEGMENT_FORMAT = 1,
	FIRST_MANIFEST_FORMAT = 1,
	MANIFEST_WITH_PRELOAD = 2,
	MANIFEST_WITH_BASIS = 3,   /* and with dead space */
	MANIFEST_WITH_CHANCES = 4, /* and with the counts of steps */
	MANIFEST_WITH_LARGE_UNITS = 5,
	MANIFEST_WITH_PARTS = 6,
	MANIFEST_FORMAT = MANIFEST_WITH_PARTS,
	AMENDMENT_FORMAT = 1,
	KEPT_FORMAT = 1,
	MAGIC_BYTES = 8,
	SEAL_BYTES = MAGIC_BYTES + 8,
	SEGMENT_HEADER_BYTES = 4096,
};

_Static_assert(sizeof(MANIFEST_MAGIC) == MAGIC_BYTES + 1, "a magic is eight bytes");
_Static_assert(sizeof(AMENDMENT_MAGIC) == MAGIC_BYTES + 1, "a magic is eight bytes");
_Static_assert(sizeof(KEPT_VERSION_MAGIC) == MAGIC_BYTES + 1, "a magic is eight bytes");
_Static_assert(sizeof(KEPT_SEGMENT_MAGIC) == MAGIC_BYTES + 1, "a magic is eight bytes");
_Static_assert(sizeof(SEGMENT_MAGIC) == MAGIC_BYTES + 1, "a magic is eight bytes");

/* False for a NaN. */
static inline bool is_within(float value, float most)
{
	return value >= 0 && value <= most;
}

static inline uint64_t checksum_of(const void *data, size_t size)
{
	return XXH3_64bits(data, size);
}

/* A new array with the magic, room for the checksum, and the format's number. */
GByteArray *format_begin(const char *magic, uint32_t format);

/* Fills in the checksum, once all the rest is there. */
void format_seal(uint8_t *bytes, size_t size);

/* Reads up to the format's own fields, and returns its number. Fails with -EPROTO if that is above
 * `newest`, and with -EUCLEAN for damage. */
int format_take_start(struct cursor *cursor, const char *magic, uint32_t newest);
