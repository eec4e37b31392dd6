/* Gives copy/move room for further copies: all that the bound allows, and then less. */
#include <math.h>

#include "optimizer/layout/policy.h"

struct copies_parameters {
	/* Each step leaves this share of the room, down to this redundancy. */
	double shrinkage;
	double least_redundancy;
};

static const struct copies_parameters defaults = {
	.shrinkage = 0.5,
	.least_redundancy = 1.2,
};

static const struct parameter parameters[] = {
	PARAMETER(copies_parameters, shrinkage, 0, 0.9),
	PARAMETER(copies_parameters, least_redundancy, 1.001, 1000),
	{ 0 },
};

static bool vary(const struct inputs *inputs, struct candidate *candidate, unsigned int step)
{
	const struct copies_parameters *tuned =
		tuning_parameters(inputs->setup.tuning, &copies_policy.about);

	candidate->moves_freely = true;
	candidate->redundancy = 1 + (inputs->redundancy - 1) * pow(tuned->shrinkage, step);
	return candidate->redundancy > 1 &&
	       (!step || candidate->redundancy >= tuned->least_redundancy);
}

const struct layout_policy copies_policy = {
	.about = { "copies", "store units more than once", true, &defaults, parameters },
	.vary = vary,
	.most_losses = 2,
};
