/* Segment files: their names and their headers. */
#pragma once

#include <stdbool.h>

#include "fs/store/format.h"

#define SEGMENT_NAME_PREFIX "segment-"
#define LOG_NAME_PREFIX "kept-" /* of the segments of kept bytes */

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
