#include "optimizer/model/trace.h"

#include <math.h>

#define HALF_LIFE_S (14.0 * 24 * 3600)
#define MIN_WEIGHT (1.0 / 64)

/* A short history is all equally recent. */
enum { MIN_HALF_LIFE_VISITS = 64 };

enum { LONG_EXTENT_PAGES = 256 };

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

void trace_copy_latest(struct trace *copy, const struct trace *trace, uint32_t visit_count)
{
	g_autofree uint32_t *copied = g_new0(uint32_t, trace_requirement_count(trace)); /* plus 1 */

	trace_init(copy);
	for (uint32_t v = trace->visits->len - visit_count, count; v < trace->visits->len; v++) {
		struct visit visit = *trace_visit(trace, v);
		const struct extent *extents = trace_extents(trace, visit.requirement, &count);

		if (!copied[visit.requirement])
			copied[visit.requirement] = trace_add_requirement(copy, extents, count) + 1;
		visit.requirement = copied[visit.requirement] - 1;
		g_array_append_val(copy->visits, visit);
	}
}

uint32_t trace_visit_length(const struct trace *trace, uint32_t index)
{
	uint32_t count, length = 0;

	for (const struct extent *extent =
		     trace_extents(trace, trace_visit(trace, index)->requirement, &count);
	     count--;)
		length += 1 + extent++->page_count / LONG_EXTENT_PAGES;
	return length;
}

uint32_t trace_look_back(const struct trace *trace, uint32_t end, uint32_t visit_count,
			 uint32_t extent_count)
{
	for (; end && visit_count && extent_count; visit_count--) {
		uint32_t length = trace_visit_length(trace, --end);

		extent_count -= MIN(length, extent_count);
	}
	return end;
}

double trace_decay(double age_s)
{
	return exp2(-fmax(age_s, 0) / HALF_LIFE_S);
}

/* Age counts from the newest visit, so that an idle month erases nothing. It counts in visits
 * as well as in days, so that a workload that changes within the hour is followed too. */
float trace_visit_weight(const struct trace *trace, uint32_t index)
{
	uint32_t newest = trace->visits->len - 1;
	double age_s = (double)trace_visit(trace, newest)->time_s -
		       (double)trace_visit(trace, index)->time_s;
	double halvings = (double)(newest - index) / MAX(newest, MIN_HALF_LIFE_VISITS);

	return (float)(fmax(trace_decay(age_s) * exp2(-halvings), MIN_WEIGHT) *
		       (1 + trace_visit(trace, index)->repeats));
}
