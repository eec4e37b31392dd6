#include <criterion/criterion.h>
#include <errno.h>

#include "fs/base/clock.h"
#include "scripts/benchmarks/tools/timing.h"

static struct disk_timing disk;

Test(disk_timing, a_rotating_disk_streams_skips_and_seeks)
{
	cr_assert_eq(timing_reset(&disk, "hdd"), 0);
	cr_assert_eq(timing_book(&disk, 0, 0, 180000, false), 1 * NS_PER_MS);
	cr_assert_eq(timing_book(&disk, 0, 180000, 180000, false), 2 * NS_PER_MS);
	cr_assert_eq(timing_book(&disk, 0, 540000, 3460000, true), 22222222);
	/* Back by a millionth of the disk: 1 ms to start, 14 us of travel and half a turn. */
	cr_assert_eq(timing_book(&disk, NS_PER_S, 0, 0, false), NS_PER_S + 5184 * NS_PER_US);

	struct disk_counters counters = timing_counters(&disk);

	cr_assert_eq(counters.seeks, 2);
	cr_assert_eq(counters.bytes_read, 360000);
	cr_assert_eq(counters.bytes_written, 3460000);
}

Test(disk_timing, a_network_volume_overlaps_latency_but_not_service)
{
	cr_assert_eq(timing_reset(&disk, "cloud"), 0);
	for (int i = 0; i < 3; i++)
		cr_assert_eq(timing_book(&disk, 0, 0, 4096, false), NS_PER_MS);
	cr_assert_eq(timing_book(&disk, 0, 0, 4096, false), 4 * 333333);
}

Test(disk_timing, an_unknown_profile_is_refused)
{
	cr_assert_eq(timing_reset(&disk, "tape"), -EINVAL);
}
