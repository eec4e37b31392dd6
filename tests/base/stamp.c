#include <criterion/criterion.h>

#include "fs/base/clock.h"
#include "fs/base/stamp.h"

Test(stamp, settles_a_tick_after_the_change)
{
	struct stamp fine = { .ctime_ns = 100 * NS_PER_S + 1 };
	struct stamp coarse = { .ctime_ns = 100 * NS_PER_S };

	cr_assert_gt(stamp_unsettled_ns(&fine, fine.ctime_ns + 4 * NS_PER_MS), 0);
	cr_assert_eq(stamp_unsettled_ns(&fine, 101 * NS_PER_S), 0);
	cr_assert_gt(stamp_unsettled_ns(&coarse, 101 * NS_PER_S), NS_PER_S);
	cr_assert_eq(stamp_unsettled_ns(&coarse, 103 * NS_PER_S), 0);
}
