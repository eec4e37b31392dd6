/* A candidate, as it did on runs that were held back; and which of two is the better. Both have
 * been played against the same runs, in the same order. */
#pragma once

#include "optimizer/select/candidate.h"

struct trial {
	struct candidate candidate;
	uint32_t fold_count; /* that the result has the runs of */
	struct simulated result;
	double bare_stall_s;
	double size; /* of the store, as a multiple of what was read */
};

/* Adds the runs of one more fold. */
void trial_add_fold(struct trial *trial, const struct simulated *result, double bare_stall_s);

/* Whether it is better by more than the runs' spread, and than the price of its disk space. A store
 * that costs more space has to pass a test of significance as well. */
bool trial_takes_lead(const struct trial *challenger, const struct trial *leader);

/* Whether the two differ in size, and further runs could well change which is the better. */
bool trial_is_close(const struct trial *challenger, const struct trial *leader);
