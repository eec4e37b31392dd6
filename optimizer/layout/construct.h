/* The construction, for callers that count in sizes. */
#pragma once

#include "optimizer/layout/search.h"

/* As layout_construct(). */
struct layout construct_in_order(const struct problem *problem, const uint32_t *order,
				 uint64_t size_limit, const struct search *search);

/* The same for requirements at any points on a line, which `order` lists from left to right.
 * Returns false, with nothing to free, if stopped or if there are no requirements. */
bool construct_at(struct layout *layout, const struct problem *problem, const uint32_t *order,
		  const double *point, uint64_t size_limit, const struct search *search);

/* First-touch order: what is returned by a search that is stopped before it has anything. */
struct layout layout_as_touched(const struct problem *problem);
