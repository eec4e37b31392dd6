/* The scheduler has no clock, so these tests make up the times. */
#include "optimizer/prefetch/scheduler.h"

#include <criterion/criterion.h>

#define MS INT64_C(1000000)

static struct scheduler scheduler;

static void add(uint32_t serial, bool urgent, bool continues)
{
	struct io_request request = { .fetch = { serial, PAGE_BYTES, .continues = continues },
				      .urgent = urgent };

	scheduler_add(&scheduler, &request, 1, urgent);
}

static struct io_request start(int64_t now_ns)
{
	cr_assert(scheduler_start_ns(&scheduler) <= now_ns);
	struct io_request request = scheduler_start(&scheduler, now_ns);

	cr_assert_not(scheduler_start_ns(&scheduler) <= now_ns);
	scheduler_submitted(&scheduler);
	return request;
}

Test(scheduler, a_miss_goes_first_and_the_head_then_stays_for_a_while)
{
	scheduler_set_device(&scheduler, &HDD_DEVICE);
	add(10, false, false);
	add(20, true, false);
	cr_assert(scheduler_holds_back(&scheduler, 20, PAGE_BYTES));
	struct io_request miss = start(0);

	cr_assert_eq(miss.fetch.serial, 20);
	cr_assert_not(scheduler_holds_back(&scheduler, 20, PAGE_BYTES));
	cr_assert_not(scheduler_start_ns(&scheduler) <= MS);
	scheduler_complete(&scheduler, &miss, 6 * MS);
	cr_assert_not(scheduler_start_ns(&scheduler) <= 7 * MS);
	cr_assert_eq(start(9 * MS).fetch.serial, 10);
}

Test(scheduler, a_disk_gets_the_next_part_of_a_window_early_and_nothing_else)
{
	scheduler_set_device(&scheduler, &HDD_DEVICE);
	add(1, false, false);
	add(2, false, true);
	add(3, false, true);
	struct io_request first = start(0);

	start(0);
	cr_assert_not(scheduler_start_ns(&scheduler) <= 0);
	scheduler_complete(&scheduler, &first, MS);
	cr_assert_eq(start(MS).fetch.serial, 3);
}

Test(scheduler, what_has_stalled_is_written_off)
{
	scheduler_set_device(&scheduler, &HDD_DEVICE);
	add(1, false, false);
	add(5, false, false);
	start(0);
	scheduler_write_off_if_stalled(&scheduler, 100 * MS);
	cr_assert_not(scheduler_start_ns(&scheduler) <= 100 * MS);
	scheduler_write_off_if_stalled(&scheduler, 600 * MS);
	cr_assert_eq(start(600 * MS).fetch.serial, 5);
}
