#pragma once

#include "optimizer/layout/search.h"

/* The reverse of copying: drops the copies that are missed least, until the layout is within
 * `size_goal` or a pass can drop no more. EST may rise. */
void layout_thin(const struct problem *problem, struct layout *layout, uint64_t size_goal,
		 const struct search *search);
