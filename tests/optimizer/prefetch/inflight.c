#include "optimizer/prefetch/inflight.h"

#include <criterion/criterion.h>

Test(inflight, a_late_use_of_an_expired_fetch_is_not_charged_to_the_next_in_its_slot)
{
	g_autofree struct inflight_table *inflight = g_new0(struct inflight_table, 1);
	struct fetch first = { .size_bytes = 100 }, later = first;

	inflight_init(inflight, UINT64_MAX);
	inflight_add(inflight, &first, 1, NULL);
	for (int i = 0; i < LIVE_FETCHES; i++)
		inflight_add(inflight, &later, 1, NULL);
	cr_assert_eq(later.serial % LIVE_FETCHES, first.serial % LIVE_FETCHES);
	inflight_use(inflight, first.serial, 40, true);
	cr_assert_eq(inflight->used_bytes, 0);
	inflight_use(inflight, later.serial, 40, true);
	cr_assert_eq(inflight->used_bytes, 40);
}

static uint32_t add(struct inflight_table *inflight, bool starts)
{
	struct fetch fetch = { .size_bytes = 100 };

	inflight_add(inflight, &fetch, 1, NULL);
	if (starts)
		inflight_claim(inflight, fetch.serial);
	return fetch.serial;
}

Test(inflight, short_of_memory_a_fetch_pushes_others_out_only_once_it_begins)
{
	g_autofree struct inflight_table *inflight = g_new0(struct inflight_table, 1);

	inflight_init(inflight, 0);
	inflight_set_bound(inflight, 250, true);
	uint32_t first = add(inflight, true), queued[3];

	for (int i = 0; i < 3; i++)
		queued[i] = add(inflight, false);
	inflight_claim(inflight, queued[0]);
	cr_assert(!inflight_is_overfull(inflight));
	cr_assert_eq(inflight_state(inflight, first), FETCH_STARTED);
	inflight_claim(inflight, queued[1]);
	inflight_trim(inflight);
	cr_assert_eq(inflight_state(inflight, first), FETCH_DEAD);
	inflight_withdraw(inflight, 1, false);
	cr_assert_eq(inflight->queued_bytes, 0);

	inflight_expire_through(inflight, queued[0]);
	cr_assert_eq(inflight_state(inflight, queued[1]), FETCH_STARTED);
	inflight_set_bound(inflight, 50, true);
	cr_assert_eq(inflight->unused_bytes, 0);
}

Test(inflight, short_of_memory_a_byte_costs_what_is_fetched_for_each_that_is_used)
{
	g_autofree struct inflight_table *inflight = g_new0(struct inflight_table, 1);

	inflight_init(inflight, 0);
	inflight_set_bound(inflight, 1000, true);
	for (int i = 0; i < 500; i++)
		inflight_use(inflight, add(inflight, true), 25, true);
	cr_assert_float_eq(inflight_byte_price(inflight), 4, 0.6);
	inflight_set_bound(inflight, 1000, false);
	cr_assert_eq(inflight_byte_price(inflight), 1);
	inflight_set_bound(inflight, 1000, true);
	for (int i = 0; i < 500; i++)
		inflight_use(inflight, add(inflight, true), 100, true);
	cr_assert_float_eq(inflight_byte_price(inflight), 1, 0.01);
}
