#include "fs/history/cutter.h"

#include <glib.h>

#include "fs/base/clock.h"
#include "optimizer/model/readings.h"

/* A reader that computes between all its reads would otherwise make a requirement of each, so
 * a short pause cuts only once there is something to keep together. */
#define SHORT_PAUSE_NS (SHORT_PAUSE_US * NS_PER_US)
#define LONG_PAUSE_NS (LONG_PAUSE_US * NS_PER_US)
enum { SHORT_PAUSE_MIN_READS = 8, MAX_CUT_PAGES = 2048 };

/* ThreadSanitizer cannot see GLib's count, and needs the lock to know who was last. */
void cut_path_release(char *path)
{
	static struct mutex lock;
	guard(&lock);

	g_ref_string_release(path);
}

static uint32_t to_us(int64_t ns)
{
	return (uint32_t)CLAMP(ns / NS_PER_US, 0, UINT32_MAX);
}

struct cut *cutter_finish(struct cutter *cutter)
{
	if (!cutter->read_count)
		return NULL;
	size_t reads_bytes = cutter->read_count * sizeof(struct cut_read);
	struct cut *cut = g_malloc(sizeof(*cut) + reads_bytes);

	*cut = (struct cut){
		.pause_us = to_us(cutter->pause_ns),
		.think_us = to_us(cutter->think_ns),
		.read_count = cutter->read_count,
	};
	memcpy(cut->reads, cutter->reads, reads_bytes);
	cutter->read_count = 0;
	cutter->page_count = 0;
	return cut;
}

static bool extend_last_read(struct cutter *cutter, const struct cut_read *read)
{
	if (!cutter->read_count)
		return false;
	struct cut_read *last = &cutter->reads[cutter->read_count - 1];
	uint64_t last_end = last->first_page + last->page_count;
	uint64_t end = MAX(last_end, read->first_page + read->page_count);

	if (last->path != read->path || read->first_page < last->first_page ||
	    read->first_page > last_end || end - last->first_page > MAX_EXTENT_PAGES)
		return false;
	cutter->page_count += end - last_end;
	last->page_count = (uint32_t)(end - last->first_page);
	return true;
}

struct cut *cutter_add(struct cutter *cutter, char *path, uint64_t offset_bytes,
		       uint64_t size_bytes, int64_t idle_ns)
{
	uint64_t first_page = offset_bytes / PAGE_BYTES;
	uint64_t end_page = (offset_bytes + size_bytes + PAGE_BYTES - 1) / PAGE_BYTES;
	struct cut_read read = { path, first_page, (uint32_t)(end_page - first_page) };

	if (end_page > MAX_FILE_PAGES)
		return NULL;
	/* A sequential run stays in one piece, so that it can be retracted if it proves a scan. */
	if (idle_ns < LONG_PAUSE_NS && extend_last_read(cutter, &read)) {
		cutter->think_ns += idle_ns;
		return NULL;
	}
	bool is_full = cutter->read_count == MAX_CUT_READS || cutter->page_count >= MAX_CUT_PAGES;
	int64_t ending_pause_ns =
		cutter->read_count >= SHORT_PAUSE_MIN_READS ? SHORT_PAUSE_NS : LONG_PAUSE_NS;
	struct cut *ended = is_full || idle_ns >= ending_pause_ns ? cutter_finish(cutter) : NULL;

	if (cutter->read_count) {
		cutter->think_ns += idle_ns;
	} else {
		cutter->pause_ns = idle_ns;
		cutter->think_ns = 0;
	}
	g_ref_string_acquire(path);
	cutter->reads[cutter->read_count++] = read;
	cutter->page_count += read.page_count;
	return ended;
}

void cutter_retract(struct cutter *cutter, const char *path, uint64_t begin_bytes,
		    uint64_t end_bytes)
{
	uint32_t kept = 0;

	for (uint32_t i = 0; i < cutter->read_count; i++) {
		struct cut_read read = cutter->reads[i];

		if (read.path == path && read.first_page * PAGE_BYTES < end_bytes &&
		    (read.first_page + read.page_count) * PAGE_BYTES > begin_bytes) {
			cutter->page_count -= read.page_count;
			cut_path_release(read.path);
		} else {
			cutter->reads[kept++] = read;
		}
	}
	cutter->read_count = kept;
}

void cut_free(struct cut *cut)
{
	if (!cut)
		return;
	for (uint32_t i = 0; i < cut->read_count; i++)
		cut_path_release(cut->reads[i].path);
	g_free(cut);
}
