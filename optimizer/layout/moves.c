#include "optimizer/layout/moves.h"

#include <math.h>

#include "optimizer/layout/pose.h"

struct moves_parameters {
	/* What a large step saves, as a share of the start's cost; and any, in seeks of one
	 * visit. */
	double large_share;
	double least_seeks;
	/* What a copy saves, as a multiple of its own transfer. */
	double copy_price;
	/* In passes over the references, and in references. */
	double effort;
	double most_work;
};

static const struct moves_parameters defaults = {
	.large_share = 0.05,
	.least_seeks = 2,
	.copy_price = 0.25,
	.effort = EFFORT_THOROUGH,
	.most_work = 100e6,
};

static const struct parameter parameters[] = {
	PARAMETER(moves_parameters, large_share, 0, 1),
	PARAMETER(moves_parameters, least_seeks, 0, 1e6),
	PARAMETER(moves_parameters, copy_price, 0, 1e6),
	PARAMETER(moves_parameters, effort, 0, 1e6),
	PARAMETER(moves_parameters, most_work, 0, 1e15),
	{ 0 },
};

struct copy_move_terms moves_terms(const struct inputs *inputs, const struct candidate *candidate,
				   const struct problem *problem, const struct layout *start)
{
	const struct moves_parameters *tuned =
		tuning_parameters(inputs->setup.tuning, &moves_policy.about);
	double least_gain = tuned->least_seeks * WEIGHT_SCALE * (double)problem->seek_size;

	if (!candidate->moves_freely)
		least_gain = fmax(least_gain, tuned->large_share * layout_cost(problem, start));
	return (struct copy_move_terms){
		.work_limit = MIN(copy_move_work(problem, (unsigned int)tuned->effort),
				  (uint64_t)tuned->most_work),
		.copy_price = tuned->copy_price * WEIGHT_SCALE,
		.least_gain = least_gain,
		.keeps_last_copy = true,
	};
}

static bool vary(const struct inputs *inputs G_GNUC_UNUSED, struct candidate *candidate,
		 unsigned int step)
{
	candidate->moves_freely = true;
	return !step;
}

const struct layout_policy moves_policy = {
	.about = { "moves", "let copy/move take small steps with no room for copies", true,
		   &defaults, parameters },
	.vary = vary,
};
