#include "fs/base/listener.h"

#include <criterion/criterion.h>

/* Returns how many of the requests are polled for, if the first `late` of each hundred are late. */
static int count_polls(struct poll_credit *credit, int requests, int late)
{
	int polls = 0;

	for (int i = 0; i < requests; i++) {
		if (poll_credit_allows(credit)) {
			poll_credit_note(credit, i % 100 >= late);
			polls++;
		}
	}
	return polls;
}

Test(poll_credit, bursts_of_late_requests_stop_polling_only_briefly)
{
	struct poll_credit credit = { 0 };

	cr_assert_gt(count_polls(&credit, 10000, 10), 8500);
}

Test(poll_credit, a_slow_client_is_hardly_polled_for_until_it_speeds_up)
{
	struct poll_credit credit = { 0 };

	cr_assert_lt(count_polls(&credit, 10000, 100), 50);
	cr_assert_geq(count_polls(&credit, 1000, 0), 1000 - 256);
	cr_assert_gt(count_polls(&credit, 1000, 10), 850);
}
