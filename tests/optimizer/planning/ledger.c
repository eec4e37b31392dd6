#include "optimizer/planning/ledger.h"

#include <criterion/criterion.h>

Test(ledger, a_late_use_of_an_expired_fetch_is_not_charged_to_the_next_in_its_slot)
{
	g_autofree struct ledger *ledger = g_new0(struct ledger, 1);
	struct fetch first = { .size_bytes = 100 }, later = first;

	ledger_init(ledger, UINT64_MAX);
	ledger_add(ledger, &first, 1, NULL);
	for (int i = 0; i < LIVE_FETCHES; i++)
		ledger_add(ledger, &later, 1, NULL);
	cr_assert_eq(later.serial % LIVE_FETCHES, first.serial % LIVE_FETCHES);
	ledger_use(ledger, first.serial, 40, true);
	cr_assert_eq(ledger->used_bytes, 0);
	ledger_use(ledger, later.serial, 40, true);
	cr_assert_eq(ledger->used_bytes, 40);
}
