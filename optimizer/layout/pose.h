/* Poses a workload as a layout problem, with the same numbers for the units. */
#pragma once

#include "optimizer/layout/policy.h"
#include "optimizer/model/workload.h"

/* Requirements keep only the units that `has_room`. With `closes_gaps` they gain those in their
 * short gaps, which the page cache may have hidden: a copy that lacks one costs a seek when it is
 * needed. The caller clears the problem. */
struct problem problem_pose(const struct inputs *inputs, const struct workload *workload,
			    const bool *has_room, bool closes_gaps);

/* The weight of one visit. */
enum { WEIGHT_SCALE = 64 };
