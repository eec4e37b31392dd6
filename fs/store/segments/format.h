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
#define DRAFT_MAGIC "HUDDLDRF"
#define SEGMENT_MAGIC "HUDDLSEG"
#define LOG_FILE_MAGIC "HUDDLKVN"
#define LOG_SEGMENT_MAGIC "HUDDLKSG"
#define LOG_FOLDERS_MAGIC "HUDDLKFO"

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
	LOG_FORMAT = 1,
	LOG_WITH_DETAILS = 2,
	DRAFT_FORMAT = 1,
	MAGIC_BYTES = 8,
	SEAL_BYTES = MAGIC_BYTES + 8,
	SEGMENT_HEADER_BYTES = 4096,
};

_Static_assert(sizeof(MANIFEST_MAGIC) == MAGIC_BYTES + 1, "a magic is eight bytes");
_Static_assert(sizeof(AMENDMENT_MAGIC) == MAGIC_BYTES + 1, "a magic is eight bytes");
_Static_assert(sizeof(LOG_FILE_MAGIC) == MAGIC_BYTES + 1, "a magic is eight bytes");
_Static_assert(sizeof(LOG_SEGMENT_MAGIC) == MAGIC_BYTES + 1, "a magic is eight bytes");
_Static_assert(sizeof(LOG_FOLDERS_MAGIC) == MAGIC_BYTES + 1, "a magic is eight bytes");
_Static_assert(sizeof(DRAFT_MAGIC) == MAGIC_BYTES + 1, "a magic is eight bytes");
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

#define SEGMENT_NAME_PREFIX "segment-"
#define LOG_NAME_PREFIX "kept-" /* of the log's segments */

struct segment_name {
	char text[48];
};

/* Random, so that a manifest never takes the segment of another for its own. */
uint64_t segment_new_id(void);

/* A name carries a check of its own id, so that no other file is ever taken for a segment. */
struct segment_name segment_name_with(const char *prefix, uint64_t id);
bool segment_parse_name(const char *prefix, const char *name, uint64_t *id);

static inline struct segment_name segment_name(uint64_t id)
{
	return segment_name_with(SEGMENT_NAME_PREFIX, id);
}

struct segment_header {
	uint64_t id;
	uint64_t payload_bytes;
};

void segment_encode_header(const struct segment_header *header,
			   uint8_t block[SEGMENT_HEADER_BYTES]);

/* Fails with -EPROTO for a newer format, and with -EUCLEAN for damage. */
int segment_decode_header(const void *data, size_t size, struct segment_header *header);
int segment_read_header(int fd, struct segment_header *header);

/* What a segment takes on its disk. */
static inline uint64_t segment_file_bytes(uint64_t payload_bytes)
{
	return SEGMENT_HEADER_BYTES + (payload_bytes + 4095) / 4096 * 4096;
}

/* One sealed record of the store's index, as the catalog keeps it. Without bytes it is to be
 * deleted. */
struct index_row {
	uint64_t id;
	GBytes *bytes;
};

/* An array of struct index_row, which owns their bytes. */
GArray *index_rows_new(void);
/* Seals and takes a record from format_begin(), or NULL. */
void index_rows_add(GArray *rows, uint64_t id, GByteArray *record);

/* Is handed a row that is being loaded. The bytes are borrowed. */
typedef void index_row_taker(void *taker, uint64_t id, const void *bytes, size_t size_bytes);
/* Appends a copy to such an array. */
void index_rows_take(void *rows, uint64_t id, const void *bytes, size_t size_bytes);
