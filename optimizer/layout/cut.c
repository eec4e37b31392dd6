#include "optimizer/layout/cut.h"

#include "optimizer/layout/ranges.h"

/* Past so many, units grow for as long as each doubling leaves no more than this share of them. */
enum { AMPLE_UNITS = 1000000 };
#define SHARE_LEFT 0.8

static void add_extents(GArray *edges, const struct trace *trace, uint32_t visit_count,
			const struct file_tree *files, bool *file_is_read)
{
	g_autofree bool *added = g_new0(bool, trace_requirement_count(trace));

	for (uint32_t v = visit_count; v--;) {
		uint32_t requirement = trace_visit(trace, v)->requirement, count;
		const struct extent *extent = trace_extents(trace, requirement, &count);

		for (; !added[requirement] && count--; extent++) {
			if (extent->file >= files->count)
				continue;
			file_is_read[extent->file] = true;
			edges_add(edges, extent->file, extent_begin(extent),
				  MIN(extent_end(extent), files->bytes[extent->file]), false);
		}
		added[requirement] = true;
	}
}

static void close_short_gaps(GArray *edges)
{
	int depth = 0;

	edges_sort(edges);
	for (uint32_t i = 0, count = edges->len; i + 1 < count; i++) {
		const struct edge *edge = &g_array_index(edges, struct edge, i);

		depth += edge->wanted;
		if (!depth && edge[1].file == edge->file &&
		    edge[1].offset_bytes - edge->offset_bytes <= SHORT_GAP_BYTES)
			edges_add(edges, edge->file, edge->offset_bytes, edge[1].offset_bytes,
				  false);
	}
}

/* Returns how many units the wanted ranges make, and adds them unless `units` is NULL. */
static uint64_t cut_ranges(const GArray *edges, uint32_t unit_bytes, GArray *units)
{
	uint64_t count = 0;
	int wanted = 0, in_pinned = 0;

	for (uint32_t i = 0; i + 1 < edges->len; i++) {
		const struct edge *edge = &g_array_index(edges, struct edge, i);
		uint64_t end_bytes = edge[1].offset_bytes;

		wanted += edge->wanted;
		in_pinned += edge->pinned;
		if (wanted <= 0 || in_pinned || edge[1].file != edge->file)
			continue;
		count += (end_bytes - edge->offset_bytes + unit_bytes - 1) / unit_bytes;
		for (uint64_t at = edge->offset_bytes; units && at < end_bytes; at += unit_bytes)
			g_array_append_vals(
				units,
				&(struct unit){ at, (uint32_t)MIN(end_bytes - at, unit_bytes),
						edge->file },
				1);
	}
	return count;
}

static uint32_t choose_unit_bytes(const GArray *edges, uint32_t pinned_count)
{
	uint32_t unit_bytes = USUAL_UNIT_BYTES;
	uint64_t count = cut_ranges(edges, unit_bytes, NULL);

	for (; unit_bytes < MAX_UNIT_BYTES && count + pinned_count > AMPLE_UNITS; unit_bytes *= 2) {
		uint64_t fewer = cut_ranges(edges, 2 * unit_bytes, NULL);

		if ((double)fewer > (double)count * SHARE_LEFT)
			break;
		count = fewer;
	}
	return unit_bytes;
}

GArray *units_cut(const struct trace *trace, uint32_t visit_count, const struct file_tree *files,
		  double sibling_share, const GArray *pinned)
{
	g_autoptr(GArray) edges = g_array_new(FALSE, FALSE, sizeof(struct edge));
	g_autofree bool *file_is_read = g_new0(bool, files->count);
	GArray *units = g_array_new(FALSE, FALSE, sizeof(struct unit));

	add_extents(edges, trace, visit_count, files, file_is_read);
	close_short_gaps(edges);
	if (sibling_share > 0)
		siblings_add(edges, files, file_is_read, sibling_share);
	for (uint32_t i = 0; pinned && i < pinned->len; i++) {
		const struct unit *unit = &g_array_index(pinned, struct unit, i);

		edges_add(edges, unit->file, unit->offset_bytes, unit_end(unit), true);
	}
	edges_sort(edges);
	cut_ranges(edges, choose_unit_bytes(edges, pinned ? pinned->len : 0), units);
	if (pinned && pinned->len) {
		g_array_append_vals(units, pinned->data, pinned->len);
		g_array_sort(units, unit_compare);
	}
	return units;
}
