/* Seeded problems, and the checks that every layout must pass. */
#pragma once

#include <criterion/criterion.h>
#include <glib.h>

#include "optimizer/copy_move/choice.h"
#include "optimizer/copy_move/copy_move.h"
#include "optimizer/layout/order.h"
#include "optimizer/solve/best.h"
#include "optimizer/solve/methods.h"

struct shape {
	uint32_t units;
	uint32_t requirements;
	uint32_t longest; /* requirement */
	uint32_t largest; /* unit */
	uint32_t heaviest;
};

extern const struct search one_thread;

/* Requirements are made of a few runs of neighbouring units, so there are twins and clumps. */
struct problem sample_problem(uint32_t seed, struct shape shape);

/* A shape of up to this many units, with or without sizes and weights. */
struct shape sample_shape(uint32_t seed, uint32_t most_units);
void sample_free(struct problem *problem);

struct layout sample_shuffled_layout(uint32_t seed, const struct problem *problem);

/* EST from its definition, with none of the optimizer's code. */
double sample_est(const struct problem *problem, const struct layout *layout);

/* Complete, within the redundancy, and with no spare copy that nothing uses. */
void assert_valid_layout(const struct problem *problem, const struct layout *layout,
			 double redundancy);
void assert_same_layout(const struct problem *problem, const struct layout *a,
			const struct layout *b);
