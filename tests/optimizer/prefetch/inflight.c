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
