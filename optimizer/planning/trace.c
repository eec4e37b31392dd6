#include "optimizer/planning/trace.h"

#include <math.h>

#define HALF_LIFE_S (14.0 * 24 * 3600)
#define MIN_WEIGHT (1.0 / 64)

/* A short history is all equally recent. */
enum { MIN_HALF_LIFE_VISITS = 64 };

void trace_init(struct trace *trace)
{
	trace->extents = g_array_new(FALSE, FALSE, sizeof(struct extent));
	trace->first = g_array_new(FALSE, TRUE, sizeof(uint32_t));
	trace->visits = g_array_new(FALSE, FALSE, sizeof(struct visit));
	g_array_set_size(trace->first, 1);
}

void trace_clear(struct trace *trace)
{
	g_clear_pointer(&trace->extents, g_array_unref);
	g_clear_pointer(&trace->first, g_array_unref);
	g_clear_pointer(&trace->visits, g_array_unref);
}

uint32_t trace_add_requirement(struct trace *trace, const struct extent *extents, uint32_t count)
{
	g_array_append_vals(trace->extents, extents, count);
	g_array_append_val(trace->first, trace->extents->len);
	return trace_requirement_count(trace) - 1;
}

uint32_t trace_look_back(const struct trace *trace, uint32_t end, uint32_t visit_count,
			 uint32_t extent_count)
{
	for (uint32_t count; end && visit_count && extent_count; visit_count--) {
		trace_extents(trace, trace_visit(trace, --end)->requirement, &count);
		extent_count -= MIN(count, extent_count);
	}
	return end;
}

static int by_stream(const void *left, const void *right)
{
	return COMPARE(((const struct visit *)left)->stream, ((const struct visit *)right)->stream);
}

GArray *trace_visits_by_stream(const struct trace *trace, uint32_t first, uint32_t end)
{
	GArray *visits = g_array_new(FALSE, FALSE, sizeof(struct visit));

	if (first < end)
		g_array_append_vals(visits, trace_visit(trace, first), end - first);
	g_array_sort(visits, by_stream); /* stable */
	return visits;
}

/* Age counts from the newest visit, so that an idle month erases nothing. It counts in visits
 * as well as in days, so that a workload that changes within the hour is followed too. */
float trace_visit_weight(const struct trace *trace, uint32_t index)
{
	uint32_t newest = trace->visits->len - 1;
	double age_s = (double)trace_visit(trace, newest)->time_s -
		       (double)trace_visit(trace, index)->time_s;
	double halvings = fmax(age_s, 0) / HALF_LIFE_S +
			  (double)(newest - index) / MAX(newest, MIN_HALF_LIFE_VISITS);

	return (float)fmax(exp2(-halvings), MIN_WEIGHT);
}
