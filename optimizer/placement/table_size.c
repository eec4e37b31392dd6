/* Counts, without building it, how much work the table can be. Floating point, as it overflows. */
#include "optimizer/placement/scheme.h"

#include <math.h>

/* A step on disks that hold up to this many objects counts as one. */
#define STORAGE_PER_STEP 16.0

/* The large objects, by their number of quanta. */
struct census {
	double sizes; /* how many different ones */
	double largest;
	double subsets; /* that differ in their sizes */
};

static double binomial(double n, double k)
{
	double result = k <= n;

	k = fmin(k, n - k);
	for (int i = 1; i <= k && isfinite(result); i++)
		result *= (n - k + i) / i;
	return result;
}

static struct census take_census(const struct scheme_instance *instance)
{
	struct census census = { .subsets = 1 };
	uint64_t previous = 0;
	double alike = 0;

	for (uint32_t i = 0; i < instance->large_count; i++) {
		uint64_t quanta = scheme_piece(instance, i)->clients / instance->quantum;

		alike = quanta == previous ? alike + 1 : 1;
		census.sizes += quanta != previous;
		census.largest = fmax(census.largest, (double)quanta);
		census.subsets *= (alike + 1) / alike;
		previous = quanta;
	}
	return census;
}

/* Up to storage - 1 whole objects and one more, chosen among the objects or among their sizes. */
static double count_moves(const struct scheme_instance *instance, double sizes)
{
	double moves = 0;

	for (uint32_t i = 0; i < instance->types->len; i++) {
		uint32_t shares = MIN(scheme_type(instance, i)->storage, instance->large_count);
		double by_object = 0;

		for (uint32_t j = 1; j <= shares && by_object < SCHEME_MAX_STEPS; j++)
			by_object += j * binomial(instance->large_count, j);
		moves += fmin(by_object, sizes * binomial(sizes + shares - 1, sizes));
	}
	return moves;
}

/* After `disks` moves, some objects are untouched, at most `disks` have a rest, the others are
 * gone. */
static double count_states(const struct scheme_instance *instance, const struct census *census,
			   double disks)
{
	double vectors =
		fmin(census->subsets * binomial(census->largest + disks, disks),
		     binomial(census->largest + instance->large_count, instance->large_count));
	double disk_choices = binomial(disks + instance->types->len - 1, disks);

	return vectors * disk_choices * (instance->pieces->len - instance->large_count + 1);
}

double scheme_table_steps(const struct scheme_instance *instance)
{
	struct census census = take_census(instance);
	double states = 1, steps = 0;

	for (uint32_t used = 0; used + 1 < instance->disk_count && steps <= SCHEME_MAX_STEPS;
	     used++) {
		double moves = count_moves(instance, fmin(census.sizes + used, census.largest));

		steps += states * moves;
		states = fmin(states * moves, count_states(instance, &census, used + 1));
	}
	steps += states * scheme_type(instance, 0)->storage;
	return steps * fmax(1, instance->storage / STORAGE_PER_STEP);
}
