#include "fs/history/traced_run.h"

#include <xxhash.h>

#include "fs/base/clock.h"

#define ENDING_PAUSE_US (60 * UINT64_C(1000000))
enum { PIECE_PAGES = 2048 };

static void keep_cut(struct traced_run *run, struct cut *cut)
{
	if (!cut)
		return;
	cut->time_s = run->now_s;
	cut->stream = run->stream;
	history_add_cut(run->history, cut);
	cut_free(cut);
}

/* The time that the program has spent on hits since the last miss is its own. */
static void record_miss(struct traced_run *run, const char *path, uint64_t first, uint64_t end)
{
	for (uint64_t page = first; page < end; page += PIECE_PAGES) {
		char *shared_path = g_ref_string_new_intern(path);
		int64_t idle_ns = (int64_t)MIN(run->time_us - run->miss_us, UINT32_MAX) * NS_PER_US;

		run->miss_us = run->time_us;
		keep_cut(run, cutter_add(&run->cutter, shared_path, page * PAGE_BYTES,
					 MIN(end - page, PIECE_PAGES) * PAGE_BYTES, idle_ns));
		g_ref_string_release(shared_path);
	}
}

void traced_run_add(struct traced_run *run, uint64_t time_us, const char *path,
		    uint64_t offset_bytes, uint64_t size_bytes)
{
	/* The cache has one range of page numbers, in which a hash keeps the files apart. */
	uint64_t base = XXH3_64bits(path, strlen(path)) >> 17 << 16;
	uint64_t end_bytes = offset_bytes + MIN(size_bytes, MAX_TRACED_READ_BYTES);
	uint64_t end = (end_bytes + PAGE_BYTES - 1) / PAGE_BYTES;

	if (!run->has_begun || time_us < run->time_us ||
	    time_us - run->time_us >= ENDING_PAUSE_US) {
		traced_run_end(run);
		page_cache_init(&run->cache, run->page_cache_bytes);
		/* There are no more streams than visits, so this number is free. */
		run->stream = run->history->trace.visits->len;
		run->miss_us = time_us;
		run->has_begun = true;
	}
	run->time_us = time_us;
	for (uint64_t page = offset_bytes / PAGE_BYTES; page < end; page++) {
		uint64_t first = page;

		while (page < end && page_cache_arrival_ns(&run->cache, base + page) == NOT_CACHED)
			page++;
		page_cache_add(&run->cache, base + first, base + page, 0);
		record_miss(run, path, first, page);
	}
}

void traced_run_end(struct traced_run *run)
{
	keep_cut(run, cutter_finish(&run->cutter));
	page_cache_clear(&run->cache);
}
