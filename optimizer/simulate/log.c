#include "optimizer/simulate/log.h"

enum { SEGMENT_PAGES = (32 << 20) / PAGE_BYTES };

struct modelled_log *modelled_log_new(struct machine *machine)
{
	struct modelled_log *log = g_new0(struct modelled_log, 1);

	log->machine = machine;
	log->files = g_array_new(FALSE, FALSE, sizeof(uint32_t));
	log->rank = g_new0(uint32_t, machine->files->count);
	page_cache_init(&log->places, 0);
	return log;
}

void modelled_log_free(struct modelled_log *log)
{
	page_cache_clear(&log->places);
	g_array_unref(log->files);
	g_free(log->rank);
	g_free(log);
}

static struct pages pages_at(uint64_t place, uint64_t count)
{
	return machine_segment_pages(FIRST_LOG_SEGMENT + (uint32_t)(place / SEGMENT_PAGES),
				     place % SEGMENT_PAGES * PAGE_BYTES, count * PAGE_BYTES);
}

/* Reads pages that the log lacks from the dataset. They stay in the cache as the log's. */
static int64_t keep(struct modelled_log *log, uint32_t file, struct pages pages, bool is_fill,
		    int64_t now_ns)
{
	int64_t arrival_ns = machine_read(log->machine, pages, now_ns);

	for (uint64_t page = pages.first; page < pages.end; page++) {
		struct pages kept = pages_at(log->page_count, 1);

		page_cache_add(&log->places, page, page + 1,
			       (int64_t)(log->page_count++ << 1 | is_fill));
		page_cache_add(&log->machine->cache, kept.first, kept.end, arrival_ns);
	}
	if (!log->rank[file])
		log->rank[file] = g_array_append_val(log->files, file)->len;
	if (is_fill)
		budget_pay_for_filling(&log->budget, (pages.end - pages.first) * PAGE_BYTES);
	else
		log->wanted_until_ns = MAX(log->wanted_until_ns, arrival_ns);
	return arrival_ns;
}

int64_t modelled_log_read(struct modelled_log *log, uint32_t file, struct pages pages,
			  enum log_reader reader, int64_t now_ns)
{
	int64_t ready_ns = now_ns;

	for (uint64_t page = pages.first, end; page < pages.end; page = end) {
		int64_t place = page_cache_arrival_ns(&log->places, page), arrival_ns = now_ns;

		for (end = page + 1; end < pages.end; end++)
			if (page_cache_arrival_ns(&log->places, end) !=
			    (place == NOT_CACHED ? place : place + 2 * (int64_t)(end - page)))
				break;
		if (place == NOT_CACHED)
			arrival_ns = keep(log, file, (struct pages){ page, end },
					  reader == FOR_FILL, now_ns);
		else if (reader == FOR_READER)
			arrival_ns = machine_read(
				log->machine, pages_at((uint64_t)place >> 1, end - page), now_ns);
		ready_ns = MAX(ready_ns, arrival_ns);
		if (place == NOT_CACHED || reader != FOR_READER || !(place & 1))
			continue;
		budget_use_filling(&log->budget, (end - page) * PAGE_BYTES);
		for (uint64_t used = page; used < end; used++, place += 2)
			page_cache_add(&log->places, used, used + 1, place - 1);
	}
	return ready_ns;
}

void modelled_log_describe(struct modelled_log *log, struct pages pages, struct access *access,
			   int64_t now_ns)
{
	access->may_fill = access->is_kept = true;
	for (uint64_t page = pages.first; page < pages.end; page++)
		access->is_kept &= page_cache_arrival_ns(&log->places, page) != NOT_CACHED;
	if (!access->is_kept) {
		budget_note_miss(&log->budget, access);
		log->wanted_until_ns = MAX(log->wanted_until_ns, now_ns);
		return;
	}
	uint64_t place = (uint64_t)page_cache_arrival_ns(&log->places, pages.first) >> 1;
	uint64_t first = place - place % SEGMENT_PAGES;

	access->in_log = (struct log_place){ FIRST_LOG_SEGMENT + (uint32_t)(place / SEGMENT_PAGES),
					     (uint32_t)(place - first) * PAGE_BYTES,
					     (uint32_t)MIN(log->page_count - first, SEGMENT_PAGES) *
						     PAGE_BYTES };
}
