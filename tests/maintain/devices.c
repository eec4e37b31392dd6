/* From what real reads have cost to a model of the device. */
#include "fs/maintain/devices.h"

#include <criterion/criterion.h>

#include "fs/base/clock.h"

/* A read that seems to have begun that long ago. */
static void add_read(struct meter *meter, double took_s, uint64_t size_bytes)
{
	struct metered_read read = { .seeks = true };

	meter_begin(meter, &read);
	read.began_ns -= (int64_t)(took_s * NS_PER_S);
	meter->burst_began_ns = read.began_ns;
	meter_end(meter, &read, size_bytes);
}

Test(meter, hits_in_a_cache_do_not_hide_a_slow_device)
{
	struct meter meter = { 0 };

	cr_assert_eq(meter_costs(&meter).sample_count, 0);
	for (int i = 0; i < 30; i++)
		add_read(&meter, i % 3 ? 0 : 0.5, PAGE_BYTES);
	struct reading_costs costs = meter_costs(&meter);

	cr_assert_not(costs.may_be_cached);
	cr_assert_float_eq(costs.latency_s, 0.5, 0.1);
	cr_assert_eq(costs.bytes_per_s, 0, "small reads tell nothing of the bandwidth");
	for (int i = 0; i < 8; i++)
		add_read(&meter, 1.5, 1 << 20);
	cr_assert_float_eq(meter_costs(&meter).bytes_per_s, 1 << 20, 1 << 17);
}

Test(devices, real_reads_correct_a_probe_that_met_a_cache)
{
	struct devices devices = { .dataset = { 4e-6, 1e-6, 5e9 }, .knows_dataset = true };
	struct reading_costs slow = { 8, 6e-3, .may_be_cached = false };
	struct reading_costs cached = { 32, 1e-5, .may_be_cached = true };
	struct dataset *dataset;
	struct device device;

	cr_assert_not(dataset_open("/proc", false, &dataset, NULL));
	cr_assert(devices_learn(&devices, dataset, &slow, &device));
	cr_assert(device.latency_s == 6e-3 && device_is_serial(&device) &&
		  device.bytes_per_s < 3e8);
	devices.dataset = device;
	cr_assert_not(devices_learn(&devices, dataset, &slow, &device));
	cr_assert_not(devices_learn(&devices, dataset, &cached, &device));
	dataset_close(dataset);
}
