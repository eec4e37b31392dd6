#include "optimizer/model/summary.h"

#include <math.h>
#include <stdbool.h>

enum { COLD_AFTER_S = 180 * 86400 };

/* An extent, and the latest visit that read it as part of that requirement. */
struct claim {
	uint32_t extent, visit;
};

struct sweep {
	const struct trace *trace;
	GArray *open;	 /* struct claim: a heap, the latest visit on top */
	uint32_t *heir;	 /* by requirement: the visit that takes its weight */
	bool *is_needed; /* by visit */
};

static const struct extent *extent_of(const struct trace *trace, const struct claim *claim)
{
	return &g_array_index(trace->extents, struct extent, claim->extent);
}

static uint64_t end_page(const struct extent *extent)
{
	return extent->first_page + extent->page_count;
}

static int by_place_then_latest(const void *left, const void *right, void *trace)
{
	const struct claim *a = left, *b = right;
	const struct extent *x = extent_of(trace, a), *y = extent_of(trace, b);

	return COMPARE(x->file, y->file) ?: COMPARE(x->first_page, y->first_page) ?: COMPARE(b->visit, a->visit);
}

static void push(GArray *heap, struct claim claim)
{
	uint32_t at = heap->len;
	struct claim *claims = (struct claim *)g_array_set_size(heap, at + 1)->data;

	for (; at && claims[(at - 1) / 2].visit < claim.visit; at = (at - 1) / 2)
		claims[at] = claims[(at - 1) / 2];
	claims[at] = claim;
}

static void pop(GArray *heap)
{
	struct claim *claims = (struct claim *)heap->data, last = claims[heap->len - 1];
	uint32_t at = 0, count = heap->len - 1;

	for (uint32_t child; (child = 2 * at + 1) < count; at = child) {
		child += child + 1 < count && claims[child + 1].visit > claims[child].visit;
		if (claims[child].visit <= last.visit)
			break;
		claims[at] = claims[child];
	}
	claims[at] = last;
	g_array_set_size(heap, count);
}

/* Gives each page from `page` up to `end` to the latest visit that read it. */
static void advance(struct sweep *sweep, uint64_t page, uint64_t end)
{
	while (sweep->open->len) {
		const struct claim *top = (const struct claim *)sweep->open->data;
		uint64_t top_end = end_page(extent_of(sweep->trace, top));

		if (top_end > page && page < end) {
			sweep->is_needed[top->visit] = true;
			page = MIN(top_end, end);
		}
		if (top_end > page)
			return;
		pop(sweep->open);
	}
}

static void sweep_claims(struct sweep *sweep, const GArray *claims)
{
	for (uint32_t i = 0; i < claims->len; i++) {
		const struct claim *claim = &g_array_index(claims, struct claim, i);
		const struct extent *extent = extent_of(sweep->trace, claim);
		const struct extent *next =
			i + 1 < claims->len ? extent_of(sweep->trace, claim + 1) : NULL;

		uint32_t *heir = &sweep->heir[trace_visit(sweep->trace, claim->visit)->requirement];

		push(sweep->open, *claim);
		*heir = MAX(*heir, g_array_index(sweep->open, struct claim, 0).visit);
		advance(sweep, extent->first_page,
			next && next->file == extent->file ? next->first_page : UINT64_MAX);
	}
}

/* Returns, by visit, the one that stands for it: itself if it stays. */
static uint32_t *find_heirs(const struct trace *trace, uint32_t first_logged)
{
	uint32_t count = trace->visits->len, *heirs = g_new(uint32_t, count);
	g_autoptr(GArray) claims =
		g_array_sized_new(FALSE, FALSE, sizeof(struct claim), trace->extents->len);
	g_autoptr(GArray) open = g_array_new(FALSE, FALSE, sizeof(struct claim));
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
	sweep_claims(&(struct sweep){ trace, open, heir, is_needed }, claims);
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
