/* Which units to store, when not all of them fit. */
#include "optimizer/layout/arrange.h"

struct ranked {
	uint32_t unit;
	float worth; /* seeks saved for each byte */
};

static int by_worth(const void *left, const void *right)
{
	return COMPARE(((const struct ranked *)right)->worth, ((const struct ranked *)left)->worth);
}

bool *admit_units(const struct workload *workload, const bool *stored, uint64_t room_bytes)
{
	const struct unit_table *units = workload->units;
	g_autoptr(GArray) ranking = g_array_new(FALSE, TRUE, sizeof(struct ranked));
	struct ranked *ranked = (struct ranked *)g_array_set_size(ranking, units->count)->data;
	const uint32_t *reads = workload->reads;
	bool *taken = g_new0(bool, units->count);

	for (uint32_t u = 0; u < units->count; u++)
		ranked[u].unit = u;
	/* A run that is contiguous in the dataset costs one seek there, which its bytes share. */
	for (uint32_t r = 0; r < workload->requirement_count; r++) {
		for (uint32_t i = workload->first_read[r], last = workload->first_read[r + 1];
		     i < last;) {
			float run_bytes = (float)units->at[reads[i]].size_bytes;
			uint32_t end = i + 1;

			while (end < last && units_adjoin(units, reads[end - 1], reads[end]))
				run_bytes += (float)units->at[reads[end++]].size_bytes;
			for (; i < end; i++)
				ranked[reads[i]].worth += workload->weight[r] / run_bytes;
		}
	}
	g_array_sort(ranking, by_worth);
	for (uint32_t i = 0; i < units->count; i++) {
		uint32_t unit = ranked[i].unit;

		taken[unit] = !(stored && stored[unit]) && units->at[unit].size_bytes <= room_bytes;
		room_bytes -= taken[unit] ? units->at[unit].size_bytes : 0;
	}
	return taken;
}
