#include "optimizer/layout/admission.h"

struct ranked {
	uint32_t unit;
	float worth; /* seeks saved for each byte */
};

static int by_worth(const void *left, const void *right)
{
	return COMPARE(((const struct ranked *)right)->worth, ((const struct ranked *)left)->worth);
}

/* A run that is contiguous in the dataset costs one seek there, which its bytes share. */
static GArray *rank_units(const struct workload *workload)
{
	GArray *ranking = g_array_new(FALSE, TRUE, sizeof(struct ranked));
	struct ranked *ranked =
		(struct ranked *)g_array_set_size(ranking, workload->units->count)->data;
	const uint32_t *reads = workload->reads;

	for (uint32_t u = 0; u < workload->units->count; u++)
		ranked[u].unit = u;
	for (uint32_t r = 0; r < workload->requirement_count; r++) {
		for (uint32_t i = workload->first_read[r], end; i < workload->first_read[r + 1];) {
			float run_bytes = (float)workload->units->at[reads[i]].size_bytes;

			for (end = i + 1; end < workload->first_read[r + 1] &&
					  units_adjoin(workload->units, reads[end - 1], reads[end]);
			     end++)
				run_bytes += (float)workload->units->at[reads[end]].size_bytes;
			for (; i < end; i++)
				ranked[reads[i]].worth += workload->weight[r] / run_bytes;
		}
	}
	g_array_sort(ranking, by_worth);
	return ranking;
}

bool *admit_units(const struct workload *workload, const bool *stored, uint64_t room_bytes)
{
	g_autoptr(GArray) ranking = rank_units(workload);
	bool *taken = g_new0(bool, workload->units->count);

	for (uint32_t i = 0; i < ranking->len; i++) {
		uint32_t unit = g_array_index(ranking, struct ranked, i).unit;

		if ((stored && stored[unit]) || workload->units->at[unit].size_bytes > room_bytes)
			continue;
		taken[unit] = true;
		room_bytes -= workload->units->at[unit].size_bytes;
	}
	return taken;
}
