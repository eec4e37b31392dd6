/* Turns the reads that a program made into the history that a mount would have recorded. A mount
 * sees only what misses the page cache, so the reads pass through a model of one. */
#pragma once

#include "fs/history/history.h"
#include "optimizer/model/page_cache.h"

/* A longer read is a scan, which is fast as it is: only its beginning is kept. */
#define MAX_TRACED_READ_BYTES (UINT64_C(64) << 20)
#define MAX_TRACED_OFFSET_BYTES (MAX_FILE_PAGES * PAGE_BYTES - MAX_TRACED_READ_BYTES)

/* What a program read from one cold start on. Set the first three fields, and the rest to zero. */
struct traced_run {
	struct history *history;
	int64_t now_s; /* the time of every visit */
	uint64_t page_cache_bytes;

	bool has_begun;
	uint32_t stream;
	uint64_t time_us; /* of the last read */
	uint64_t miss_us; /* of the last one that missed the cache */
	struct page_cache cache;
	struct cutter cutter;
};

/* Adds a read of at least a byte. Where the clock goes back or pauses for long, another run begins.
 */
void traced_run_add(struct traced_run *run, uint64_t time_us, const char *path,
		    uint64_t offset_bytes, uint64_t size_bytes);

/* Adds the last visit to the history, and frees the cache. */
void traced_run_end(struct traced_run *run);
