#pragma once

#include "optimizer/layout/search.h"

/* layout_construct() for requirements at any points on a line, which `order` lists from left to
 * right. Returns false, with nothing to free, if stopped. */
bool construct_at(struct layout *layout, const struct problem *problem, const uint32_t *order,
		  const double *point, uint64_t size_limit, const struct search *search);
