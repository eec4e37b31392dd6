/* Chooses how to lay everything out, by trying it. */
#pragma once

#include "optimizer/select/candidate.h"

/* Lays candidates out from the older runs, plays the latest runs against each, and returns the
 * best. With too few runs for that, it judges by the visits that it has learnt from. */
struct candidate select_candidate(const struct inputs *inputs);

/* The same trial for one candidate: it sets the gain. */
void validate_candidate(const struct inputs *inputs, struct candidate *candidate);

struct trial {
	struct candidate candidate;
	struct simulated result;
	double bare_stall_s;
	double size; /* of the store, as a multiple of what was read */
};

/* Whether it is better by more than the runs' spread, and than the price of its disk space. */
bool trial_takes_lead(const struct trial *challenger, const struct trial *leader);
