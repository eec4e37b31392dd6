/* What `huddlectl solve` finds. No mount runs any code of this folder. */
#pragma once

#include "optimizer/search.h"

/* The lowest cost that the optimizer can find, for far more time than a mount would spend. Under
 * EST and unless it is stopped, more redundancy never gives a higher one. */
struct layout layout_best(const struct problem *problem, double redundancy,
			  const struct search *search);

/* The papers' result: Algorithm 1 to the letter, from numerical order. */
struct layout layout_by_copy_move(const struct problem *problem, double redundancy,
				  const struct search *search);
