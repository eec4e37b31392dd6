#include "optimizer/planning/units.h"

/* With 64 KiB units, half a terabyte. */
enum { MAX_UNITS = 8000000 };

/* The kernel's read-ahead differs from run to run by about this much. */
enum { SHORT_GAP_BYTES = 32 * 1024 };

/* Where a range begins or ends. */
struct edge {
	uint64_t offset_bytes;
	uint32_t file;
	int16_t wanted; /* +1 or -1 for a range that is to be covered */
	int16_t pinned; /* the same for a range that already is */
};

struct gap {
	uint64_t begin_bytes, end_bytes;
	uint32_t file;
};

struct sibling {
	uint32_t file;
	uint32_t distance; /* in files, from the nearest that was read */
};

static int unit_compare(const void *left, const void *right)
{
	const struct unit *a = left, *b = right;

	return a->file != b->file ? COMPARE(a->file, b->file)
				  : COMPARE(a->offset_bytes, b->offset_bytes);
}

static int by_place(const void *left, const void *right)
{
	const struct edge *a = left, *b = right;

	return a->file != b->file ? COMPARE(a->file, b->file)
				  : COMPARE(a->offset_bytes, b->offset_bytes);
}

static int by_distance(const void *left, const void *right)
{
	return COMPARE(((const struct sibling *)left)->distance,
		       ((const struct sibling *)right)->distance);
}

static void add_range(GArray *edges, uint32_t file, uint64_t begin_bytes, uint64_t end_bytes,
		      bool pinned)
{
	struct edge ends[2] = { { begin_bytes, file, !pinned, pinned },
				{ end_bytes, file, pinned ? 0 : -1, pinned ? -1 : 0 } };

	if (begin_bytes < end_bytes)
		g_array_append_vals(edges, ends, 2);
}

static void add_extents(GArray *edges, const struct trace *trace, uint32_t visit_count,
			const struct file_sizes *files, bool *file_is_read)
{
	g_autofree bool *added = g_new0(bool, trace_requirement_count(trace));
	uint64_t unit_count = 0;

	for (uint32_t v = visit_count; v-- && unit_count < MAX_UNITS;) {
		uint32_t requirement = trace_visit(trace, v)->requirement, count;
		const struct extent *extent = trace_extents(trace, requirement, &count);

		for (; !added[requirement] && count--; extent++) {
			if (extent->file >= files->count)
				continue;
			file_is_read[extent->file] = true;
			unit_count += 2 + extent->page_count / (MAX_UNIT_BYTES / PAGE_BYTES);
			add_range(edges, extent->file, extent_begin(extent),
				  MIN(extent_end(extent), files->bytes[extent->file]), false);
		}
		added[requirement] = true;
	}
}

static bool is_small(const struct file_sizes *files, uint32_t file)
{
	return files->bytes[file] <= SMALL_FILE_BYTES;
}

static void add_siblings(GArray *edges, const struct file_sizes *files, const bool *file_is_read,
			 double share)
{
	g_autoptr(GArray) siblings =
		g_array_sized_new(FALSE, FALSE, sizeof(struct sibling), files->count);
	struct sibling *sibling = (struct sibling *)g_array_set_size(siblings, files->count)->data;
	uint32_t distance = files->count;
	double room_bytes = 0;

	for (uint32_t file = 0; file < files->count; file++) {
		distance = file_is_read[file] && is_small(files, file) ? 0 : distance + 1;
		sibling[file] = (struct sibling){ file, distance };
		if (!distance)
			room_bytes += (1 + share) * (double)files->bytes[file];
	}
	for (uint32_t file = files->count; file-- > 1;)
		sibling[file - 1].distance =
			MIN(sibling[file - 1].distance, sibling[file].distance + 1);
	g_array_sort(siblings, by_distance);
	for (uint32_t i = 0; i < files->count && room_bytes > 0; i++) {
		if (!is_small(files, sibling[i].file))
			continue;
		add_range(edges, sibling[i].file, 0, files->bytes[sibling[i].file], false);
		room_bytes -= (double)files->bytes[sibling[i].file];
	}
}

static int by_length(const void *left, const void *right)
{
	const struct gap *a = left, *b = right;

	return COMPARE(a->end_bytes - a->begin_bytes, b->end_bytes - b->begin_bytes);
}

/* Appends what lies between the wanted ranges of each file, and returns the bytes of those. */
static uint64_t find_gaps(GArray *edges, GArray *gaps)
{
	const struct edge *last_end = NULL;
	uint64_t wanted_bytes = 0;
	int depth = 0;

	g_array_sort(edges, by_place);
	for (uint32_t i = 0; i < edges->len; i++) {
		const struct edge *edge = &g_array_index(edges, struct edge, i);
		bool was_inside = depth > 0;

		depth += edge->wanted;
		if (was_inside)
			wanted_bytes += edge->offset_bytes - edge[-1].offset_bytes;
		if (was_inside && !depth)
			last_end = edge;
		if (!was_inside && depth && last_end && last_end->file == edge->file)
			g_array_append_vals(gaps,
					    &((struct gap){ last_end->offset_bytes,
							    edge->offset_bytes, edge->file }),
					    1);
	}
	return wanted_bytes;
}

static void add_gaps(GArray *edges, double share)
{
	g_autoptr(GArray) gaps = g_array_new(FALSE, FALSE, sizeof(struct gap));
	double room_bytes = share * (double)find_gaps(edges, gaps);

	g_array_sort(gaps, by_length);
	for (uint32_t i = 0; i < gaps->len; i++) {
		const struct gap *gap = &g_array_index(gaps, struct gap, i);
		uint64_t bytes = gap->end_bytes - gap->begin_bytes;

		if (bytes > SHORT_GAP_BYTES)
			room_bytes -= (double)bytes;
		if (room_bytes < 0)
			break;
		add_range(edges, gap->file, gap->begin_bytes, gap->end_bytes, false);
	}
}

static void add_units(GArray *units, uint32_t file, uint64_t begin_bytes, uint64_t end_bytes)
{
	for (uint64_t at = begin_bytes; at < end_bytes; at += MAX_UNIT_BYTES) {
		struct unit unit = { at, (uint32_t)MIN(end_bytes - at, MAX_UNIT_BYTES), file };

		g_array_append_val(units, unit);
	}
}

GArray *units_cut(const struct trace *trace, uint32_t visit_count, const struct file_sizes *files,
		  struct padding padding, const GArray *pinned)
{
	g_autoptr(GArray) edges = g_array_new(FALSE, FALSE, sizeof(struct edge));
	g_autofree bool *file_is_read = g_new0(bool, files->count);
	GArray *units = g_array_new(FALSE, FALSE, sizeof(struct unit));
	int wanted = 0, in_pinned = 0;

	add_extents(edges, trace, visit_count, files, file_is_read);
	add_gaps(edges, padding.gap_share);
	if (padding.sibling_share > 0)
		add_siblings(edges, files, file_is_read, padding.sibling_share);
	for (uint32_t i = 0; pinned && i < pinned->len; i++) {
		const struct unit *unit = &g_array_index(pinned, struct unit, i);

		add_range(edges, unit->file, unit->offset_bytes, unit_end(unit), true);
	}
	g_array_sort(edges, by_place);
	for (uint32_t i = 0; i + 1 < edges->len; i++) {
		const struct edge *edge = &g_array_index(edges, struct edge, i);

		wanted += edge->wanted;
		in_pinned += edge->pinned;
		if (wanted > 0 && !in_pinned && edge[1].file == edge->file)
			add_units(units, edge->file, edge->offset_bytes, edge[1].offset_bytes);
	}
	if (pinned && pinned->len) {
		g_array_append_vals(units, pinned->data, pinned->len);
		g_array_sort(units, unit_compare);
	}
	return units;
}
