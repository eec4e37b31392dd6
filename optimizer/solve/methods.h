/* The ways to make and improve a layout that best.c has besides orders, relaxation and copy/move.
 * They aim at EST, whatever the seek. */
#pragma once

#include "optimizer/search.h"

/* Stands the requirements on a line in this order, puts each unit among its users, and spends the
 * size on the widest gaps between them. If it is stopped, it returns first-touch order. */
struct layout construct_in_order(const struct problem *problem, const uint32_t *order,
				 uint64_t size_limit, const struct search *search);

/* Replaces a layout by the construction from where its requirements have come to lie. A `shake`
 * other than 0 seeds random shifts of them. If it is stopped, the layout stays. */
void construct_again(const struct problem *problem, struct layout *layout, uint64_t size_limit,
		     uint64_t shake, const struct search *search);

/* The reverse of copying: drops the copies that are missed least, until the layout is within
 * `size_goal` or a pass can drop no more. EST may rise. */
void layout_thin(const struct problem *problem, struct layout *layout, uint64_t size_goal,
		 const struct search *search);
