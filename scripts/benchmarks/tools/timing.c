#include "scripts/benchmarks/tools/timing.h"

#include <math.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"

int timing_reset(struct disk_timing *disk, const char *profile_name)
{
	static const char *const names[] = {
		[PROFILE_OFF] = "off",
		[PROFILE_HDD] = "hdd",
		[PROFILE_CLOUD] = "cloud",
	};
	guard(&disk->lock);

	for (enum profile profile = 0; profile < G_N_ELEMENTS(names); profile++) {
		if (g_str_equal(profile_name, names[profile])) {
			disk->profile = profile;
			disk->counters = (struct disk_counters){ 0 };
			return 0;
		}
	}
	return -EINVAL;
}

struct disk_counters timing_counters(struct disk_timing *disk)
{
	guard(&disk->lock);

	return disk->counters;
}

/* A short gap ahead passes under the head; any other costs a seek and half a turn. */
static double hdd_seconds(double gap_bytes, double size_bytes)
{
	const double bytes_per_s = 180e6, capacity_bytes = 4e12, half_turn_s = 4.17e-3;
	double seek_s = 1e-3 + 14e-3 * sqrt(fabs(gap_bytes) / capacity_bytes) + half_turn_s;

	if (gap_bytes >= 0)
		seek_s = fmin(gap_bytes / bytes_per_s, seek_s);
	return seek_s + size_bytes / bytes_per_s;
}

static double cloud_seconds(double size_bytes)
{
	return fmax(ceil(size_bytes / (256 * 1024)) / 3000, size_bytes / 125e6);
}

int64_t timing_book(struct disk_timing *disk, int64_t now_ns, uint64_t offset_bytes,
		    uint64_t size_bytes, bool writing)
{
	guard(&disk->lock);
	double gap_bytes = (double)offset_bytes - (double)disk->head_bytes, service_s = 0;
	int64_t latency_ns = 0; /* unlike the service, it overlaps between requests */

	if (disk->profile == PROFILE_HDD) {
		service_s = hdd_seconds(gap_bytes, (double)size_bytes);
	} else if (disk->profile == PROFILE_CLOUD) {
		service_s = cloud_seconds((double)size_bytes);
		latency_ns = NS_PER_MS;
	}
	int64_t service_ns = llround(service_s * NS_PER_S);

	disk->counters.requests++;
	disk->counters.seeks += offset_bytes != disk->head_bytes;
	disk->counters.bytes_read += writing ? 0 : size_bytes;
	disk->counters.bytes_written += writing ? size_bytes : 0;
	disk->counters.busy_ns += service_ns;
	disk->head_bytes = offset_bytes + size_bytes;
	disk->free_at_ns = MAX(disk->free_at_ns, now_ns) + service_ns;
	return MAX(disk->free_at_ns, now_ns + latency_ns);
}

void timing_wait(int64_t deadline_ns)
{
	struct timespec deadline = timespec_from_ns(deadline_ns);

	while (monotonic_ns() < deadline_ns)
		clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &deadline, NULL);
}
