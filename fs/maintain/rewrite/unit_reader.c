#include "fs/maintain/rewrite/check.h"

#include <errno.h>
#include <fcntl.h>

#include "fs/base/clock.h"
#include "fs/base/io.h"
#include "fs/base/residency.h"
#include "fs/dataset/writers.h"

enum { MAX_READ_BYTES = 2 * 1024 * 1024 };

int await_quiet(int fd, const struct file_status *status, const struct job *job)
{
	for (int64_t wait_ns; (wait_ns = stamp_unsettled_ns(&status->stamp, realtime_ns()));) {
		if (stop_requested(job->stop))
			return -ECANCELED;
		sleep_ns(MIN(wait_ns, 50 * NS_PER_MS));
	}
	if (!writers_await(fd, status, realtime_ns()))
		return -EAGAIN;
	writers_protect_pages(fd, status);
	return 0;
}

static uint32_t count_in_one_read(const struct unit_reader *reader, const uint32_t *numbers,
				  uint32_t count)
{
	const struct unit *units = reader->units;
	uint64_t begin_bytes = units[*numbers].offset_bytes;
	uint32_t i = 1;

	while (i < count && unit_end(&units[numbers[i]]) - begin_bytes <= MAX_READ_BYTES &&
	       units[numbers[i]].offset_bytes <=
		       unit_end(&units[numbers[i - 1]]) + reader->gap_bytes)
		i++;
	return i;
}

/* Where memory is short, it leaves the page cache as it found it, or readers would lose theirs. */
static ssize_t read_through(const struct job *job, struct residency_probe *probe, int fd,
			    struct byte_range range, uint8_t *into)
{
	bool drops_pages = job->memory &&
			   memory_budget_status(job->memory).shares.page_cache_bytes &&
			   !residency(probe, fd, range.begin_bytes, 1);
	ssize_t count = read_fully(fd, into, range_bytes(range), range.begin_bytes);

	if (drops_pages)
		drop_range(fd, range.begin_bytes, range_bytes(range));
	return count;
}

int read_units(const struct unit_reader *reader, int fd, const uint32_t *numbers, uint32_t count)
{
	const struct unit *units = reader->units;
	uint64_t span_bytes = unit_end(&units[numbers[count - 1]]) - units[*numbers].offset_bytes;
	g_autofree uint8_t *buffer = g_malloc(MIN(span_bytes, MAX_READ_BYTES));
	struct residency_probe probe = { 0 };
	int error = 0;

	posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
	for (uint32_t i = 0; !error && i < count;) {
		uint32_t end = i + count_in_one_read(reader, numbers + i, count - i);
		uint64_t begin_bytes = units[numbers[i]].offset_bytes, taken_bytes = 0;
		size_t size_bytes = unit_end(&units[numbers[end - 1]]) - begin_bytes;
		ssize_t got = read_through(reader->job, &probe, fd,
					   range_at(begin_bytes, size_bytes), buffer);

		if (got != (ssize_t)size_bytes)
			return got < 0 ? (int)got : -ENODATA;
		for (; !error && i < end; i++) {
			const struct unit *unit = &units[numbers[i]];

			error = reader->take(reader->context, i,
					     buffer + (unit->offset_bytes - begin_bytes));
			taken_bytes += unit->size_bytes;
		}
		error = error ?: job_step(reader->job, taken_bytes, NULL);
	}
	return error;
}
