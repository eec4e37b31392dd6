/* What a read costs on a device. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct device {
	double latency_s; /* what a reader waits for a small read somewhere else */
	double access_s; /* how long that read keeps the device from others: less if they overlap */
	double bytes_per_s; /* all three are positive */
};

/* What a read loses by going through the daemon, and how fast that fills the pages. */
#define TRIP_S 80e-6
#define COPY_BYTES_PER_S 1e9

static inline double trip_s(uint64_t size_bytes)
{
	return TRIP_S + (double)size_bytes / COPY_BYTES_PER_S;
}

/* The kernel's default for a disk. It keeps up to two such windows ahead of a sequential reader. */
enum { USUAL_READ_AHEAD_BYTES = 128 * 1024 };

#define HDD_DEVICE ((struct device){ 6e-3, 6e-3, 170e6 })
#define CLOUD_DEVICE ((struct device){ 1e-3, 0.33e-3, 125e6 })
#define SSD_DEVICE ((struct device){ 0.1e-3, 0.02e-3, 1500e6 })

/* The bytes that could be transferred in the time that one miss waits. */
static inline double device_latency_bytes(const struct device *device)
{
	return device->latency_s * device->bytes_per_s;
}

/* A gap smaller than this is cheaper read than skipped. */
static inline double device_access_bytes(const struct device *device)
{
	return device->access_s * device->bytes_per_s;
}

/* True if a read of it takes no longer than a few trips through FUSE. */
static inline bool device_is_quick(const struct device *device)
{
	return device->latency_s < 0.4e-3;
}

/* True if requests take turns, as under one disk head. */
static inline bool device_is_serial(const struct device *device)
{
	return device->access_s > 0.7 * device->latency_s;
}

/* What a lone reader waits. `gap_bytes` is from the end of its last read, and negative if this one
 * lies before that, or who knows where. */
static inline double device_read_s(const struct device *device, int64_t gap_bytes,
				   uint64_t size_bytes)
{
	double transfer_s = (double)size_bytes / device->bytes_per_s;
	double passing_s = (double)gap_bytes / device->bytes_per_s;

	if (device_is_serial(device) && gap_bytes >= 0 && passing_s < device->latency_s)
		return transfer_s + passing_s;
	if (gap_bytes)
		return transfer_s + device->latency_s;
	return transfer_s + device->latency_s * (double)size_bytes / (2 * USUAL_READ_AHEAD_BYTES);
}

/* How long the head stays after it has served a waiting reader, before it leaves for a speculative
 * read. One miss tends to bring another, which would have to wait for that speculative read and its
 * seek. */
static inline double device_patience_s(const struct device *device)
{
	return device_is_serial(device) ? device->access_s / 3 : 0;
}
