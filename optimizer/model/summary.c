#include "optimizer/model/summary.h"

#include <fcntl.h>
#include <math.h>
#include <stdbool.h>

#include "optimizer/heap.h"

enum { COLD_AFTER_S = 180 * 86400 };

/* An extent, and the latest visit that read it as part of that requirement. */
struct claim {
	uint32_t extent, visit;
};

static const struct extent *extent_of(const struct trace *trace, const struct claim *claim)
{
	return &g_array_index(trace->extents, struct extent, claim->extent);
}

static int by_place_then_latest(const void *left, const void *right, void *trace)
{
	const struct claim *a = left, *b = right;
	const struct extent *x = extent_of(trace, a), *y = extent_of(trace, b);

	return COMPARE(x->file, y->file) ?: COMPARE(x->first_page, y->first_page) ?: COMPARE(b->visit, a->visit);
}

/* Sweeps over the sorted claims, and gives each page to the latest visit that read it, which is
 * then `is_needed`. Fills in, by requirement, the latest visit that read where it did: its heir. */
static void sweep_claims(const struct trace *trace, const GArray *sorted, uint32_t *heir,
			 bool *is_needed)
{
	const struct claim *claims = (const struct claim *)sorted->data;
	struct heap open; /* the claims that may reach the page in hand, the latest visit on top */

	heap_init(&open, sorted->len);
	for (uint32_t i = 0; i < sorted->len; i++) {
		const struct extent *extent = extent_of(trace, &claims[i]);
		bool is_last = i + 1 == sorted->len ||
			       extent_of(trace, &claims[i + 1])->file != extent->file;
		uint64_t end = is_last ? UINT64_MAX : extent_of(trace, &claims[i + 1])->first_page;
		uint32_t requirement = trace_visit(trace, claims[i].visit)->requirement;

		heap_set(&open, i, claims[i].visit);
		heir[requirement] = MAX(heir[requirement], claims[open.entry->id].visit);
		for (uint64_t page = extent->first_page; open.count;
		     heap_remove(&open, open.entry->id)) {
			const struct claim *top = &claims[open.entry->id];
			uint64_t top_end = extent_of(trace, top)->first_page +
					   extent_of(trace, top)->page_count;

			if (top_end > page && page < end) {
				is_needed[top->visit] = true;
				page = MIN(top_end, end);
			}
			if (top_end > page)
				break;
		}
	}
	heap_destroy(&open);
}

/* Returns, by visit, the one that stands for it: itself if it stays. */
static uint32_t *find_heirs(const struct trace *trace, uint32_t first_logged)
{
	uint32_t count = trace->visits->len, *heirs = g_new(uint32_t, count);
	g_autoptr(GArray) claims =
		g_array_sized_new(FALSE, FALSE, sizeof(struct claim), trace->extents->len);
	g_autofree uint32_t *latest = g_new0(uint32_t, trace_requirement_count(trace));
	g_autofree uint32_t *heir = g_new0(uint32_t, trace_requirement_count(trace));
	g_autofree bool *is_needed = g_new0(bool, count);
	const uint32_t *first = (const uint32_t *)trace->first->data;

	for (uint32_t v = 0; v < count; v++)
		latest[trace_visit(trace, v)->requirement] = v + 1;
	for (uint32_t r = 0; r < trace_requirement_count(trace); r++)
		for (uint32_t e = first[r]; latest[r] && e < first[r + 1]; e++)
			g_array_append_vals(claims, &(struct claim){ e, latest[r] - 1 }, 1);
	g_array_sort_with_data(claims, by_place_then_latest, (void *)trace);
	sweep_claims(trace, claims, heir, is_needed);
	for (uint32_t v = count; v--;) {
		uint32_t r = trace_visit(trace, v)->requirement;

		if (v >= first_logged || is_needed[v])
			heirs[v] = v;
		else
			heirs[v] = heirs[v + 1 < latest[r] ? latest[r] - 1 : heir[r]];
	}
	return heirs;
}

struct summary trace_summarize(const struct trace *trace, struct trace_size log,
			       struct trace_size most)
{
	uint32_t count = trace->visits->len;
	uint32_t first_logged = trace_look_back(trace, count, log.visits, log.extents);
	g_autofree uint32_t *heirs = find_heirs(trace, first_logged);
	g_autofree double *weight = g_new0(double, count);
	g_autofree bool *is_counted = g_new0(bool, trace_requirement_count(trace));
	struct summary summary = { .repeats = g_new(uint32_t, count) };
	int64_t newest_s = 0;

	for (uint32_t v = 0; v < count; v++) {
		const struct visit *visit = trace_visit(trace, v);

		weight[heirs[v]] +=
			(1 + visit->repeats) *
			trace_decay((double)(trace_visit(trace, heirs[v])->time_s - visit->time_s));
		newest_s = MAX(newest_s, visit->time_s);
	}
	for (uint32_t v = count, extents; v--;) {
		const struct visit *visit = trace_visit(trace, v);

		summary.repeats[v] = NONE;
		if (heirs[v] != v || (v < first_logged && newest_s - visit->time_s > COLD_AFTER_S))
			continue;
		trace_extents(trace, visit->requirement, &extents);
		extents = is_counted[visit->requirement] ? 0 : extents;
		if (summary.lost_visits || summary.size.visits == most.visits ||
		    summary.size.extents + extents > most.extents) {
			summary.lost_visits++;
			continue;
		}
		is_counted[visit->requirement] = true;
		summary.size.visits++;
		summary.size.extents += extents;
		summary.repeats[v] = (uint32_t)fmin(round(weight[v]) - 1, MAX_REPEATS);
	}
	return summary;
}
