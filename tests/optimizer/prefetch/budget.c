#include "optimizer/prefetch/budget.h"

#include <criterion/criterion.h>

/* Returns the waiting for so many misses, if each waits `with_fetch` while fetching is allowed. */
static double wait_for_misses(struct budget *budget, int count, double with_fetch)
{
	double total = 0;

	while (count--) {
		double waited = budget_allows_fetch(budget) ? with_fetch : 1;

		budget_judge_read(budget, waited, 1);
		total += waited;
	}
	return total;
}

Test(budget, fetching_that_does_harm_costs_a_few_per_cent_and_less_with_time)
{
	struct budget budget = { 0 };

	cr_assert_lt(wait_for_misses(&budget, 1000, 4), 1050);
	cr_assert_lt(wait_for_misses(&budget, 100000, 4), 100500);
}

Test(budget, fetching_that_helps_goes_on_through_a_hiccup_and_is_taken_up_again)
{
	struct budget budget = { 0 };

	wait_for_misses(&budget, 1, 1000);
	wait_for_misses(&budget, 1000, 0.5);
	cr_assert_eq(budget.rest_count, 0);
	wait_for_misses(&budget, 200, 4);
	cr_assert_eq(budget.rest_count, 1);
	cr_assert_lt(wait_for_misses(&budget, 1000, 0.5), 650);
}
