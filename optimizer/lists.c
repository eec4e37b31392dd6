#include "optimizer/lists.h"

bool lists_invert(struct lists *inverse, const uint32_t *first, const uint32_t *item,
		  uint32_t list_count, uint32_t value_count, const uint32_t *order,
		  const struct search *search)
{
	/* start[v + 1] runs from the start of v's list to its end, which is the next one's
	 * start. */
	g_autofree uint32_t *start = g_new0(uint32_t, (size_t)value_count + 2);
	g_autofree uint32_t *holder = g_new(uint32_t, first[list_count]);

	*inverse = (struct lists){ 0 };
	for (uint32_t list = 0; list < list_count; list++) {
		if (search_stopped_at(search, list + 1))
			return false;
		for (uint32_t i = first[list]; i < first[list + 1]; i++)
			start[item[i] + 2]++;
	}
	counts_to_bounds(start, value_count + 1);
	for (uint32_t rank = 0; rank < list_count; rank++) {
		uint32_t list = order ? order[rank] : rank;

		if (search_stopped_at(search, rank + 1))
			return false;
		for (uint32_t i = first[list]; i < first[list + 1]; i++)
			holder[start[item[i] + 1]++] = list;
	}
	*inverse = (struct lists){ g_steal_pointer(&start), g_steal_pointer(&holder) };
	return true;
}

void lists_clear(struct lists *lists)
{
	g_free(lists->first);
	g_free(lists->item);
	*lists = (struct lists){ 0 };
}
