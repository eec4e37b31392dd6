/* A list of requirements, as `huddlectl solve` takes it: one a line, as unit numbers separated by
 * blanks or commas, optionally after "WEIGHT:". "#" starts a comment. Every unit has size 1. */
#pragma once

#include "fs/base/input.h"
#include "optimizer/problem.h"

#define REQUIREMENTS_MOST_BYTES ((size_t)512 << 20)
#define REQUIREMENTS_MOST_REFERENCES 50000000U

/* Declare it as `g_auto(requirement_list) list = { 0 }`. It owns the problem's arrays. */
typedef struct requirements {
	struct problem problem; /* its units are numbered from 0, in the order of their names */
	uint64_t *unit_name;	/* the number that the text has for each unit */
	/* NULL if all weights are whole. Otherwise the weights as written, which the problem has
	 * only in proportion. */
	double *real_weight;
} requirement_list;

/* Uses up the input's lines. A unit that a line repeats counts once. */
int requirements_parse(struct requirements *list, struct input *input, struct failure *why);

void requirements_clear(struct requirements *list);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(requirement_list, requirements_clear)
