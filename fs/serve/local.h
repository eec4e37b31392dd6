/* The bytes of one file that are to be had without the dataset: those that are kept, and the
 * generation's copies. Any thread may call. */
#pragma once

#include "fs/kept/kept.h"
#include "fs/serve/service.h"

/* The caller answers for both being the file's present bytes. */
struct local {
	struct kept *kept;
	struct kept_version *version; /* may be NULL */
	struct service *service;
	uint32_t file; /* may be NONE */
};

#define NOTHING_LOCAL ((struct local){ .file = NONE })

/* As kept_gap() and kept_read(). */
struct byte_range local_gap(const struct local *local, struct byte_range range);
size_t local_read(const struct local *local, struct byte_range range, uint8_t *into,
		  struct kept_use *use);

static inline bool range_is_empty(struct byte_range range)
{
	return range.begin_bytes >= range.end_bytes;
}

static inline uint64_t range_bytes(struct byte_range range)
{
	return range.end_bytes - range.begin_bytes;
}

#define for_each_gap(gap, local, range)                                             \
	for (struct byte_range gap = local_gap(local, range); !range_is_empty(gap); \
	     gap = local_gap(local, (struct byte_range){ gap.end_bytes, (range).end_bytes }))
