/* The orders that copy/move may start from. */
#pragma once

#include "optimizer/layout/policy.h"

const char *start_name(enum start start);

/* A permutation of the problem's units, for g_free(). */
uint32_t *start_order(enum start start, const struct problem *problem, const struct search *search);
