#include "optimizer/layout/cut.h"

/* Past so many, units grow for as long as each doubling leaves no more than this share of them. */
enum { AMPLE_UNITS = 1000000 };
#define SHARE_LEFT 0.8

/* Where a range begins or ends. */
struct edge {
	uint64_t offset_bytes;
	uint32_t file;
	int16_t wanted; /* +1 or -1 for a range that is to be covered */
	int16_t pinned; /* the same for a range that already is */
};

static int by_place(const void *left, const void *right)
{
	const struct edge *a = left, *b = right;

	return a->file != b->file ? COMPARE(a->file, b->file)
				  : COMPARE(a->offset_bytes, b->offset_bytes);
}

static void add_range(GArray *edges, uint32_t file, uint64_t begin_bytes, uint64_t end_bytes,
		      bool pinned)
{
	struct edge ends[2] = { { begin_bytes, file, !pinned, pinned },
				{ end_bytes, file, pinned ? 0 : -1, pinned ? -1 : 0 } };

	if (begin_bytes < end_bytes)
		g_array_append_vals(edges, ends, 2);
}

/* Adds the ranges that were read, and the short gaps between them. */
static void add_reads(GArray *edges, const struct trace *trace, uint32_t visit_count,
		      const struct file_tree *files, bool *file_is_read)
{
	g_autofree bool *added = g_new0(bool, trace_requirement_count(trace));
	int depth = 0;

	for (uint32_t v = 0; v < visit_count; v++) {
		uint32_t requirement = trace_visit(trace, v)->requirement, count;
		const struct extent *extent = trace_extents(trace, requirement, &count);

		for (; !added[requirement] && count--; extent++) {
			if (extent->file >= files->count)
				continue;
			file_is_read[extent->file] = true;
			add_range(edges, extent->file, extent_begin(extent),
				  MIN(extent_end(extent), files->bytes[extent->file]), false);
		}
		added[requirement] = true;
	}
	g_array_sort(edges, by_place);
	for (uint32_t i = 0, count = edges->len; i + 1 < count; i++) {
		const struct edge *edge = &g_array_index(edges, struct edge, i);

		depth += edge->wanted;
		if (!depth && edge[1].file == edge->file &&
		    edge[1].offset_bytes - edge->offset_bytes <= SHORT_GAP_BYTES)
			add_range(edges, edge->file, edge->offset_bytes, edge[1].offset_bytes,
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
		for (uint64_t at = edge->offset_bytes; units && at < end_bytes; at += unit_bytes) {
			struct unit unit = { at, (uint32_t)MIN(end_bytes - at, unit_bytes),
					     edge->file };

			g_array_append_val(units, unit);
		}
	}
	return count;
}

GArray *units_cut(const struct trace *trace, uint32_t visit_count, const struct file_tree *files,
		  double sibling_share, const GArray *pinned)
{
	g_autoptr(GArray) edges = g_array_new(FALSE, FALSE, sizeof(struct edge));
	g_autofree bool *file_is_read = g_new0(bool, files->count);
	GArray *units = pinned ? g_array_copy((GArray *)pinned)
			       : g_array_new(FALSE, FALSE, sizeof(struct unit));
	uint32_t unit_bytes = USUAL_UNIT_BYTES;

	add_reads(edges, trace, visit_count, files, file_is_read);
	g_autofree bool *is_whole =
		sibling_share > 0 ? siblings_choose(files, file_is_read, sibling_share) : NULL;

	for (uint32_t file = 0; is_whole && file < files->count; file++)
		add_range(edges, file, 0, is_whole[file] ? files->bytes[file] : 0, false);
	for (uint32_t i = 0; i < units->len; i++) {
		const struct unit *unit = &g_array_index(units, struct unit, i);

		add_range(edges, unit->file, unit->offset_bytes, unit_end(unit), true);
	}
	g_array_sort(edges, by_place);
	for (uint64_t count = cut_ranges(edges, unit_bytes, NULL);
	     unit_bytes < MAX_UNIT_BYTES && count + units->len > AMPLE_UNITS; unit_bytes *= 2) {
		uint64_t fewer = cut_ranges(edges, 2 * unit_bytes, NULL);

		if ((double)fewer > (double)count * SHARE_LEFT)
			break;
		count = fewer;
	}
	cut_ranges(edges, unit_bytes, units);
	if (pinned)
		g_array_sort(units, unit_compare);
	return units;
}
