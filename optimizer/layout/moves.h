/* How much a step of copy/move has to gain.
 *
 * A small step fits the layout to reads that may never come again, and breaks up a start whose
 * order also suits reads that were never seen. So only large steps are taken, unless held-back runs
 * show that the small ones pay too. */
#pragma once

#include "optimizer/copy_move/copy_move.h"
#include "optimizer/layout/policy.h"

/* All but the size limit and the fixed copies. */
struct copy_move_terms moves_terms(const struct inputs *inputs, const struct candidate *candidate,
				   const struct problem *problem, const struct layout *start);
