/* The copy/move loop, with the switches that its callers differ in. */
#pragma once

#include "optimizer/layout/step.h"

struct copy_move_rules {
	uint64_t size_limit;
	uint64_t work_limit;
	/* Besides single units, take runs, and let a copy go before a move that gains less. */
	bool runs;
	/* End at the first copy that does not fit. The steps then do not depend on the limit, which
	 * only cuts them short, so a higher limit cannot give a higher EST. */
	bool end_when_full;
	/* If not NULL, is told of each step once it is taken. */
	void (*observe)(void *context, const struct draft *draft, const struct step *step,
			enum step_kind kind);
	void *context;
};

void copy_move(const struct problem *problem, struct layout *layout,
	       const struct copy_move_rules *rules, const struct search *search);

/* An effort as a work limit. */
uint64_t copy_move_work(const struct problem *problem, unsigned int effort);
