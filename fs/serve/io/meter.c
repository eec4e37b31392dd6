#include "fs/serve/io/meter.h"

#include <stdlib.h>

#include "fs/base/clock.h"
#include "optimizer/arrays.h"

/* A read that is quicker than this may have come from a cache. */
#define CACHED_S 150e-6
#define CACHED_BYTES_PER_S 1e9
enum {
	LARGEST_SAMPLE_BYTES = 256 * 1024,
	LEAST_SAMPLES = 4,
	LEAST_SPACINGS = 16,
	/* A rate is taken over a burst of at least the first, or a part of the second. */
	LEAST_BURST_BYTES = 512 * 1024,
	LONGEST_BURST_BYTES = 8 << 20,
	/* Smaller reads are bound by their round trips. */
	LEAST_MEAN_BYTES = 64 * 1024,
};

static void add_sample(struct samples *samples, double value)
{
	samples->values[samples->count++ % METER_SAMPLES] = (float)value;
}

static double seconds_of(int64_t ns)
{
	return (double)ns / NS_PER_S;
}

void meter_begin(struct meter *meter, struct metered_read *read)
{
	meter->wanted_count += !read->is_spare;
	read->began_ns = monotonic_ns();
	guard(&meter->lock);

	read->is_first = !meter->active_count++;
	read->number = ++meter->begun_count;
	meter->seeking_count += read->seeks;
	if (read->is_first) {
		meter->burst_began_ns = read->began_ns;
		meter->burst_bytes = meter->burst_count = 0;
	}
}

static double transfer_s(const struct meter *meter, uint64_t size_bytes)
{
	return (double)size_bytes / MAX(meter->bytes_per_s, CLOUD_DEVICE.bytes_per_s);
}

static void note_seek(struct meter *meter, const struct metered_read *read, uint64_t size_bytes,
		      int64_t now_ns)
{
	double took_s = seconds_of(now_ns - read->began_ns);

	if (read->is_first && size_bytes <= LARGEST_SAMPLE_BYTES)
		add_sample(read->number == meter->begun_count ? &meter->alone : &meter->first,
			   MAX(took_s - transfer_s(meter, size_bytes), took_s / 2));
	if (meter->latency_s <= 0 && took_s > CACHED_S)
		meter->latency_s = took_s;
	/* Only a long overlap tells taking turns from going side by side. */
	if (meter->latency_s > 0 &&
	    seconds_of(meter->queued_since_ns - read->began_ns) > meter->latency_s / 2)
		add_sample(&meter->spacings, seconds_of(now_ns - meter->queued_since_ns) -
						     transfer_s(meter, meter->queued_bytes));
	meter->queued_since_ns = --meter->seeking_count ? now_ns : 0;
	meter->queued_bytes = 0;
}

static void note_transfer(struct meter *meter, int64_t now_ns)
{
	if (meter->burst_bytes < (meter->active_count ? LONGEST_BURST_BYTES : LEAST_BURST_BYTES))
		return;
	double took_s = seconds_of(now_ns - meter->burst_began_ns + 1);

	if (meter->burst_bytes >= meter->burst_count * LEAST_MEAN_BYTES)
		add_sample(&meter->rates,
			   (double)meter->burst_bytes / MAX(took_s - meter->latency_s, took_s / 2));
	meter->burst_began_ns = now_ns;
	meter->burst_bytes = meter->burst_count = 0;
}

bool meter_end(struct meter *meter, const struct metered_read *read, uint64_t size_bytes)
{
	int64_t now_ns = monotonic_ns();

	meter->bytes_read += size_bytes;
	if (!read->is_spare) {
		meter->wanted_at_ns = now_ns;
		meter->wanted_count--;
	}
	guard(&meter->lock);

	meter->active_count--;
	meter->burst_count++;
	meter->burst_bytes += size_bytes;
	meter->queued_bytes += size_bytes;
	if (read->seeks)
		note_seek(meter, read, size_bytes, now_ns);
	note_transfer(meter, now_ns);
	return seconds_of(now_ns - read->began_ns) >
	       CACHED_S + (double)size_bytes / CACHED_BYTES_PER_S;
}

static int ascending(const void *left, const void *right)
{
	return COMPARE(*(const float *)left, *(const float *)right);
}

/* Returns how many there are. */
static uint32_t sort_samples(struct samples *samples)
{
	uint32_t count = MIN(samples->count, METER_SAMPLES);

	qsort(samples->values, count, sizeof(float), ascending);
	return count;
}

/* A read that others overtook says less than one that had the device to itself. Hits in a cache say
 * nothing, unless there is hardly anything else. */
static void estimate_latency(const struct meter *meter, struct reading_costs *costs)
{
	struct samples samples = meter->alone.count >= LEAST_SAMPLES ? meter->alone : meter->first;
	uint32_t count = sort_samples(&samples), quick_count = 0;

	while (quick_count < count && samples.values[quick_count] <= CACHED_S)
		quick_count++;
	costs->may_be_cached = 4 * (count - quick_count) < count;
	if (costs->may_be_cached)
		quick_count = 0;
	if (count - quick_count < LEAST_SAMPLES)
		return;
	costs->sample_count = count - quick_count;
	costs->latency_s = MAX(samples.values[(quick_count + count - 1) / 2], 1e-6);
}

static double mean_spacing_s(const struct samples *spacings)
{
	uint32_t count = MIN(spacings->count, METER_SAMPLES);
	double sum_s = 0;

	for (uint32_t i = 0; i < count; i++)
		sum_s += spacings->values[i];
	return count >= LEAST_SPACINGS ? MAX(sum_s / count, 1e-6) : 0;
}

struct reading_costs meter_costs(struct meter *meter)
{
	guard(&meter->lock);
	struct reading_costs costs = { .spacing_s = mean_spacing_s(&meter->spacings) };
	struct samples rates = meter->rates;
	uint32_t count = sort_samples(&rates);

	estimate_latency(meter, &costs);
	if (costs.sample_count)
		meter->latency_s = costs.latency_s;
	/* Most bursts include waiting, and a few have come from a cache. */
	if (count >= LEAST_SAMPLES)
		meter->bytes_per_s = costs.bytes_per_s = rates.values[count - 1 - count / 4];
	return costs;
}
