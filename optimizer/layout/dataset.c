/* The dataset is a copy that takes no room. Where it is as fast as the store, copy/move lets
 * requirements read from it, and what all of them read there need not be stored. Where its own
 * order is good, only the preload set is worth a copy. */
#include "optimizer/layout/policy.h"

static bool vary(const struct inputs *inputs, struct candidate *candidate, unsigned int step)
{
	candidate->stores = step ? STORE_PRELOAD_SET : STORE_WHAT_GAINS;
	return step < (candidate->preload_bytes ? 2 : 1) && inputs_count_dataset(inputs) &&
	       !inputs_hide_reads(inputs);
}

const struct layout_policy dataset_policy = {
	.about = { "dataset", "leave out of the store what lies well in the dataset",
		   .is_optional = true },
	.vary = vary,
	.needs_held_back_runs = true,
};

bool inputs_count_dataset(const struct inputs *inputs)
{
	return tuning_allows(inputs->setup.tuning, &dataset_policy.about) &&
	       inputs->disk_count == 1 && setup_dataset_keeps_up(&inputs->setup);
}
