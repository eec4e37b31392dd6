/* Orders of a problem's units, from which a layout can start. They aim at a low EST, whatever the
 * seek. Each is a permutation in a new array; units in no requirement come last, by number. */
#pragma once

#include "optimizer/search.h"

/* The dataset's order, closed up over the units in no requirement. */
uint32_t *order_numerical(const struct problem *problem);

/* Each unit where a requirement first asks for it. */
uint32_t *order_first_touch(const struct problem *problem);

/* Cache-oblivious: at every scale, few requirements reach from one half into the other. */
uint32_t *order_by_bisection(const struct problem *problem, const struct search *search);

/* A permutation of the requirements, in which those that share units are close. */
uint32_t *order_requirements(const struct problem *problem, const struct search *search);

/* An order that needs few seeks of the problem's length: see chain.c. Units in no requirement may
 * be anywhere in it. If it is stopped, the chains stay as short as they are. */
uint32_t *order_by_chaining(const struct problem *problem, const struct search *search);

/* Reorders the copies of any layout, all at once and each round in a pass over the references.
 * It gets past much of what stops copy/move. EST never rises, and the size stays. */
void layout_relax(const struct problem *problem, struct layout *layout, unsigned int rounds,
		  const struct search *search);
