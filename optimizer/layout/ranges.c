#include "optimizer/layout/ranges.h"

static int by_place(const void *left, const void *right)
{
	const struct edge *a = left, *b = right;

	return a->file != b->file ? COMPARE(a->file, b->file)
				  : COMPARE(a->offset_bytes, b->offset_bytes);
}

void edges_add(GArray *edges, uint32_t file, uint64_t begin_bytes, uint64_t end_bytes, bool pinned)
{
	struct edge ends[2] = { { begin_bytes, file, !pinned, pinned },
				{ end_bytes, file, pinned ? 0 : -1, pinned ? -1 : 0 } };

	if (begin_bytes < end_bytes)
		g_array_append_vals(edges, ends, 2);
}

void edges_sort(GArray *edges)
{
	for (uint32_t i = 1; i < edges->len; i++) {
		const struct edge *edge = &g_array_index(edges, struct edge, i);

		if (by_place(edge - 1, edge) > 0) {
			g_array_sort(edges, by_place);
			return;
		}
	}
}
