/* The bytes of the log's files. Each page is followed by its checksum, and nothing is aligned. */
#pragma once

#include "fs/store/segments/segment.h"
#include "optimizer/model/trace.h"

enum { PAGE_CHECKSUM_BYTES = 8 };

/* What so many bytes of a file take in the log. */
static inline uint64_t log_bytes(uint64_t size_bytes)
{
	return size_bytes + (size_bytes + PAGE_BYTES - 1) / PAGE_BYTES * PAGE_CHECKSUM_BYTES;
}

/* What a file of the log takes on its disk, with a block for the filesystem's map of it. */
static inline uint64_t log_disk_bytes(uint64_t file_bytes)
{
	return file_bytes ? (file_bytes + 2 * PAGE_BYTES - 1) / PAGE_BYTES * PAGE_BYTES : 0;
}

/* Whole pages of one version, and perhaps its last. */
struct log_pages {
	uint64_t version_id, offset_bytes;
	uint32_t size_bytes;
	uint32_t position; /* in the log's file */
};

int log_write_pages(int fd, const struct log_pages *pages, const uint8_t *bytes);
/* Fails with -EUCLEAN for a wrong checksum, and with -ENODATA if the file is cut short. */
int log_read_pages(struct segment *segment, const struct log_pages *pages, uint8_t *into);
