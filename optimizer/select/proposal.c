#include "optimizer/select/proposal.h"

#include "optimizer/layout/preload_set.h"
#include "optimizer/layout/segments.h"
#include "optimizer/layout/starts.h"

struct proposal *propose_fresh(const struct inputs *inputs, struct candidate candidate)
{
	struct proposal *proposal = g_new0(struct proposal, 1);
	struct inputs unhurried = inputs_unhurried(inputs);
	uint32_t visit_count = inputs->trace->visits->len;

	proposal->workload = inputs_learn(inputs, visit_count, candidate.sibling_share, NULL);
	owned(arranger) arranger =
		arranger_new(&unhurried, proposal->workload, NULL, inputs->room_bytes);

	proposal->map = candidate_lay_out(inputs, &candidate, proposal->workload, visit_count,
					  arranger, &proposal->steps);
	proposal->method = proposal->map->copy_count ? start_name(candidate.start) : "no store";
	proposal->write_bytes = store_map_bytes(proposal->map);
	return proposal;
}

void proposal_free(struct proposal *proposal)
{
	g_clear_pointer(&proposal->map, store_map_free);
	g_clear_pointer(&proposal->workload, workload_free);
	g_free(proposal->kept_from);
	g_free(proposal);
}
