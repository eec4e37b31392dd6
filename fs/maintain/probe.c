#include <fcntl.h>
#include <math.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/thread.h"
#include "fs/maintain/devices.h"

enum {
	LATENCY_READS = 12,
	/* Enough where each takes milliseconds, and holds up the first reader as long. */
	SLOW_LATENCY_READS = 6,
	PARALLEL_READERS = 4,
	READS_EACH = 3,
	STREAM_READS = 6,
	STREAM_READ_BYTES = 1024 * 1024,
	DROPPED_BYTES = 2 * 1024 * 1024,
};

void probe_files_close(struct probe_files *files)
{
	while (files->count)
		clear_fd(&files->fds[--files->count]);
}

struct device device_like(double latency_s)
{
	if (latency_s < CLOUD_DEVICE.latency_s / 3)
		return SSD_DEVICE;
	return latency_s < HDD_DEVICE.latency_s / 2 ? CLOUD_DEVICE : HDD_DEVICE;
}

/* Returns the seconds, or 0 on failure. Even with O_DIRECT, btrfs serves a compressed extent from
 * the cache, which may hold it in pages larger than the read. */
static double time_read(int fd, void *buffer, size_t size_bytes, uint64_t offset_bytes)
{
	posix_fadvise(fd, (off_t)(offset_bytes - offset_bytes % DROPPED_BYTES),
		      (off_t)MAX(size_bytes, DROPPED_BYTES), POSIX_FADV_DONTNEED);
	int64_t began_ns = monotonic_ns();

	if (pread(fd, buffer, size_bytes, (off_t)offset_bytes) <= 0)
		return 0;
	return (double)(monotonic_ns() - began_ns + 1) / NS_PER_S;
}

/* Reads go backwards through the files, so that no device can have read ahead for them. */
static double time_small_read(const struct probe_files *files, uint32_t index, uint32_t count)
{
	_Alignas(PAGE_BYTES) char page[PAGE_BYTES];
	uint32_t file = (count - 1 - index) % files->count;
	uint64_t offset_bytes = files->bytes[file] / count * (count - 1 - index);

	return time_read(files->fds[file], page, PAGE_BYTES,
			 offset_bytes / PAGE_BYTES * PAGE_BYTES);
}

static int ascending(const void *left, const void *right)
{
	return COMPARE(*(const double *)left, *(const double *)right);
}

/* Other work only ever adds time, so the callers take a value below the median. */
static double ranked(double *values, size_t count, size_t rank)
{
	qsort(values, count, sizeof(*values), ascending);
	return values[rank];
}

struct parallel_reader {
	const struct probe_files *files;
	uint32_t number;
	double total_s;
};

static void *read_in_parallel(void *context)
{
	struct parallel_reader *reader = context;

	for (uint32_t i = 0; i < READS_EACH; i++)
		reader->total_s += time_small_read(reader->files, reader->number * READS_EACH + i,
						   PARALLEL_READERS * READS_EACH + 1);
	return NULL;
}

/* Where reads take turns, each of several at once waits for all; where they overlap, none does. */
static double measure_access_s(const struct probe_files *files)
{
	struct parallel_reader readers[PARALLEL_READERS];
	pthread_t threads[PARALLEL_READERS];
	double longest_s = 0;

	for (uint32_t i = 0; i < PARALLEL_READERS; i++) {
		readers[i] = (struct parallel_reader){ files, i, 0 };
		threads[i] = thread_start("huddle-probe", read_in_parallel, &readers[i]);
	}
	for (uint32_t i = 0; i < PARALLEL_READERS; i++) {
		pthread_join(threads[i], NULL);
		longest_s = fmax(longest_s, readers[i].total_s);
	}
	return longest_s / (PARALLEL_READERS * READS_EACH);
}

/* Without a file large enough to stream, the kind of device that the latency suggests decides. */
static double measure_bandwidth(const struct probe_files *files, double latency_s)
{
	uint32_t count = (uint32_t)MIN(files->bytes[0] / STREAM_READ_BYTES, STREAM_READS);
	void *buffer = aligned_alloc(PAGE_BYTES, STREAM_READ_BYTES);
	double seconds[STREAM_READS], typical_s = 0;

	for (uint32_t i = 0; buffer && i < count; i++)
		seconds[i] = time_read(files->fds[0], buffer, STREAM_READ_BYTES,
				       (uint64_t)i * STREAM_READ_BYTES);
	if (buffer && count >= 3)
		typical_s = ranked(seconds + 1, count - 1, count / 4);
	free(buffer);
	if (typical_s > 0)
		return STREAM_READ_BYTES / typical_s;
	return device_like(latency_s).bytes_per_s;
}

bool probe_device(const struct probe_files *files, const struct stop *stop, struct device *device)
{
	double seconds[LATENCY_READS];

	if (!files->count)
		return false;
	for (uint32_t i = 0; i < files->count; i++) {
		int flags = fcntl(files->fds[i], F_GETFL);

		posix_fadvise(files->fds[i], 0, 0, POSIX_FADV_RANDOM);
		if (fcntl(files->fds[i], F_SETFL, flags | O_DIRECT) ||
		    time_small_read(files, i, files->count) == 0)
			fcntl(files->fds[i], F_SETFL, flags);
	}
	uint32_t count = 0;

	for (double least_s = 1;
	     count < (least_s > HDD_DEVICE.latency_s / 2 ? SLOW_LATENCY_READS : LATENCY_READS);
	     count++) {
		seconds[count] = time_small_read(files, count, LATENCY_READS);
		if (seconds[count] == 0 || stop_requested(stop))
			return false;
		least_s = fmin(least_s, seconds[count]);
	}
	double latency_s = ranked(seconds, count, count / 3);

	*device = (struct device){ latency_s, latency_s / PARALLEL_READERS,
				   measure_bandwidth(files, latency_s) };
	/* Reads of a quick device would be seen to wait for the processors, not for it. */
	if (!device_is_quick(device)) {
		double access_s = measure_access_s(files);

		device->access_s = CLAMP(access_s, device->access_s, latency_s);
	}
	return true;
}
