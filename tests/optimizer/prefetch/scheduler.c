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

static uint32_t add_spare(uint32_t serial, uint8_t distance)
{
	return scheduler_add_spare(
		       &scheduler,
		       &(struct io_request){
			       IO_FILL, .fetch = { serial, PAGE_BYTES, .distance = distance } })
		.fetch.serial;
}

static uint32_t run_next(int64_t now_ns)
{
	struct io_request request = start(now_ns);

	scheduler_complete(&scheduler, &request, now_ns);
	return request.fetch.serial;
}

Test(scheduler, spare_requests_wait_for_an_idle_device_and_go_nearest_and_latest_first)
{
	scheduler_set_device(&scheduler, &CLOUD_DEVICE);
	scheduler.spare_from_ns = 5 * MS;
	add_spare(1, 0);
	add_spare(2, 1);
	add_spare(3, 0);
	cr_assert_eq(add_spare(1, 0), 1, "it is there already");
	cr_assert_eq(scheduler_start_ns(&scheduler), 5 * MS);
	add(9, false, false);
	struct io_request speculative = start(0);

	cr_assert_eq(speculative.fetch.serial, 9);
	cr_assert_eq(scheduler_start_ns(&scheduler), NEVER);
	scheduler_complete(&scheduler, &speculative, MS);
	cr_assert_eq(run_next(5 * MS), 3);
	cr_assert_eq(run_next(5 * MS), 1);
	cr_assert_eq(run_next(5 * MS), 2);
	cr_assert_eq(scheduler_start_ns(&scheduler), NEVER);
}

Test(scheduler, the_oldest_of_the_furthest_spare_requests_makes_room)
{
	for (uint32_t serial = 1; serial <= SPARE_CAPACITY; serial++)
		cr_assert_eq(add_spare(serial, serial % 3), 0);
	cr_assert_eq(add_spare(9001, 0), 2);
	cr_assert_eq(add_spare(9002, 0), 5);
}

Test(scheduler, unordered_requests_start_side_by_side_up_to_the_width)
{
	scheduler_set_width(&scheduler, 3);
	for (uint32_t serial = 1; serial <= 4; serial++)
		add(serial, false, false);
	for (int i = 0; i < 3; i++) {
		cr_assert_eq(scheduler_start_ns(&scheduler), 0);
		scheduler_start(&scheduler, 0);
	}
	cr_assert_eq(scheduler_start_ns(&scheduler), NEVER);
}
