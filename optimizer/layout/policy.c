/* The list of layout policies, and those that only set a field of the candidate. */
#include "optimizer/layout/policy.h"

#include <math.h>

/* Each variant of `copies` leaves this share of the room of the one before, down to a redundancy.
 */
#define SHRINKAGE 0.5
#define LEAST_REDUNDANCY 1.2

/* The dataset's order leads at first: it is fitted to nothing, and so holds best on new paths. */
static bool vary_start(const struct inputs *inputs G_GNUC_UNUSED, struct candidate *candidate,
		       unsigned int step)
{
	candidate->start = (candidate->start + 1) % START_COUNT;
	return step + 1 < START_COUNT;
}

static const struct layout_policy starts_policy = {
	.about = { "starts", "start from other orders than the dataset's", .is_optional = true },
	.vary = vary_start,
	.depends_on_copies = true,
};

static bool vary_moves(const struct inputs *inputs G_GNUC_UNUSED, struct candidate *candidate,
		       unsigned int step)
{
	candidate->moves_freely = true;
	return !step;
}

static const struct layout_policy moves_policy = {
	.about = { "moves", "let copy/move take small steps with no room for copies",
		   .is_optional = true },
	.vary = vary_moves,
};

/* Gives copy/move all the room that the bound allows, of which it takes what pays. Less is tried
 * only if that loses: room that just suffices for the older runs would be too little for all. */
static bool vary_copies(const struct inputs *inputs, struct candidate *candidate, unsigned int step)
{
	candidate->moves_freely = true;
	candidate->redundancy = 1 + (inputs->redundancy - 1) * pow(SHRINKAGE, step);
	return candidate->redundancy > 1 && (!step || candidate->redundancy >= LEAST_REDUNDANCY);
}

static const struct layout_policy copies_policy = {
	.about = { "copies", "store units more than once", .is_optional = true },
	.vary = vary_copies,
	.most_losses = 2,
	.ends_at_a_win = true,
	.needs_held_back_runs = true,
};

/* The dataset is a copy that takes no room. Where it is as fast as the store, copy/move lets
 * requirements read from it, and what all of them read there need not be stored. Where its own
 * order is good, only the hot set is worth a copy. */
static bool vary_stored(const struct inputs *inputs, struct candidate *candidate, unsigned int step)
{
	candidate->stores = step ? STORE_PRELOAD_SET : STORE_WHAT_GAINS;
	return step < (candidate->preload_bytes ? 2 : 1) && inputs_count_dataset(inputs) &&
	       !inputs_hide_reads(inputs);
}

const struct layout_policy dataset_policy = {
	.about = { "dataset", "leave out of the store what lies well in the dataset",
		   .is_optional = true },
	.vary = vary_stored,
	.needs_held_back_runs = true,
};

bool inputs_count_dataset(const struct inputs *inputs)
{
	return tuning_allows(inputs->setup.tuning, &dataset_policy.about) &&
	       inputs->disk_count == 1 && setup_dataset_keeps_up(&inputs->setup);
}

const struct layout_policy *const layout_policies[] = {
	&siblings_policy, &starts_policy, &preload_set_policy, &moves_policy, &copies_policy,
	&dataset_policy,  NULL,
};

const struct policy *optimizer_policy(unsigned int index)
{
	for (const struct prefetch_policy *const *each = prefetch_policies; *each; each++)
		if (!index--)
			return &(*each)->about;
	for (const struct layout_policy *const *each = layout_policies; *each; each++)
		if (!index--)
			return &(*each)->about;
	return NULL;
}
