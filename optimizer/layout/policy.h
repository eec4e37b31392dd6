/* The interface of a layout policy. Each has one say in how everything is laid out. The selection
 * asks them in the order of layout_policies for variants of the best candidate so far. */
#pragma once

#include "optimizer/layout/inputs.h"

/* The order of the first copies, before copy/move. */
enum start { START_DATASET_ORDER, START_CHAINS, START_FIRST_TOUCH, START_COUNT };

/* One way to lay everything out. */
struct candidate {
	enum start start;
	double redundancy;
	bool moves_freely;	  /* copy/move takes small steps too */
	double sibling_share;	  /* see siblings.c */
	uint64_t preload_bytes;	  /* the most that the hot set may have */
	const GArray *hot_ranges; /* struct unit: a hot set to take over, or NULL to choose one */
	enum { STORE_ALL, STORE_WHAT_GAINS, STORE_PRELOAD_SET, STORE_NOTHING } stores;
	double gain; /* the share of the bare dataset's waiting that it saved on held-back runs */
};

#define PLAIN_CANDIDATE(how, bound) ((struct candidate){ .start = (how), .redundancy = (bound) })

struct layout_policy {
	struct policy about;

	/* Turns a candidate into a variant, for each `step` from 0 on. False if there is no more.
	 */
	bool (*vary)(const struct inputs *inputs, struct candidate *candidate, unsigned int step);

	unsigned int most_losses; /* it is not asked again after so many; 0 for no bound */
	bool ends_at_a_win;
	bool needs_held_back_runs;
	bool depends_on_copies; /* it is asked once more at the end, if further copies have won */
};

extern const struct layout_policy siblings_policy, preload_set_policy, dataset_policy;

/* Ends with NULL. */
extern const struct layout_policy *const layout_policies[];

/* Whether the dataset counts as a copy. */
bool inputs_count_dataset(const struct inputs *inputs);

/* Every policy of the optimizer, the prefetcher's too, for users to name. NULL past the last. */
const struct policy *optimizer_policy(unsigned int index);
