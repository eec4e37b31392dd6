/* A range of bytes in a file. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct byte_range {
	uint64_t begin_bytes, end_bytes;
};

#define EVERY_BYTE ((struct byte_range){ 0, INT64_MAX })

static inline struct byte_range range_at(uint64_t offset_bytes, uint64_t size_bytes)
{
	return (struct byte_range){ offset_bytes, offset_bytes + size_bytes };
}

static inline bool range_is_empty(struct byte_range range)
{
	return range.begin_bytes >= range.end_bytes;
}

static inline uint64_t range_bytes(struct byte_range range)
{
	return range.end_bytes - range.begin_bytes;
}
