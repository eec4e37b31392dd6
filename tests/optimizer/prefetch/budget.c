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

static uint64_t fill_until_refused(struct budget *budget)
{
	uint64_t before_bytes = budget->filled_bytes;

	while (budget_allows_filling(budget))
		budget_pay_for_filling(budget, 1 << 20);
	return (budget->filled_bytes - before_bytes) >> 20;
}

Test(budget, filling_that_nobody_reads_stops_and_what_is_read_pays_for_more)
{
	struct budget budget;

	budget_init(&budget);
	cr_assert_eq(fill_until_refused(&budget), 0);
	budget.fill_bound_bytes = 16 << 20;
	cr_assert_eq(fill_until_refused(&budget), 2);
	budget_use_filling(&budget, 1 << 20);
	cr_assert_eq(fill_until_refused(&budget), 8);
	budget_use_filling(&budget, 4 << 20);
	cr_assert_eq(fill_until_refused(&budget), 11, "the bound is on what is unread");
}

/* The MiB of filling that a program earns which misses at these offsets in each of 64 files. */
static uint64_t earned_by(uint64_t file_bytes, const uint32_t *offsets_kib, size_t count)
{
	struct budget budget;

	budget_init(&budget);
	budget.fill_bound_bytes = 1 << 30;
	fill_until_refused(&budget);
	for (uint64_t file = 0; file < 64; file++)
		for (size_t i = 0; i < count; i++)
			budget_note_miss(
				&budget,
				&(struct access){ .file_key = file,
						  .file_bytes = file_bytes,
						  .offset_bytes = (uint64_t)offsets_kib[i] << 10,
						  .size_bytes = 16 << 10 });
	return fill_until_refused(&budget);
}

Test(budget, only_a_miss_that_filling_could_have_spared_pays_for_it)
{
	static const uint32_t header[] = { 0, 32, 16, 48 }, both_ends[] = { 0, 3000 };
	static const uint32_t scattered[] = { 500, 100, 900 };

	cr_assert_eq(earned_by(3 << 20, header, G_N_ELEMENTS(header)), 0);
	cr_assert_eq(earned_by(3 << 20, both_ends, G_N_ELEMENTS(both_ends)), 0);
	cr_assert_eq(earned_by(3 << 20, scattered, G_N_ELEMENTS(scattered)), 64);
	cr_assert_eq(earned_by(16 << 10, header, 1), 32);
}

Test(budget, a_rest_stops_filling_too)
{
	struct budget budget;

	budget_init(&budget);
	budget.fill_bound_bytes = 1 << 30;
	wait_for_misses(&budget, 10, 4);
	cr_assert(budget.is_resting);
	cr_assert_not(budget_allows_filling(&budget));
}
