/* The input of `huddlectl place`: {"disks": [{"storage": 3, "load": 100}, ...], "demand": [...]} */
#pragma once

#include "fs/base/failure.h"
#include "fs/base/input.h"
#include "optimizer/owned.h"
#include "optimizer/placement/placement.h"

#define MAX_PLACE_INPUT_BYTES ((size_t)128 << 20)

/* A message names the field that is wrong. Fields of other names are ignored. */
int placement_problem_parse(const struct input *input, struct placement_problem **result,
			    struct failure *why);

/* Only for a problem that was parsed, which owns its arrays. */
void placement_problem_free(struct placement_problem *problem);
DEFINE_OWNED(placement_problem)
