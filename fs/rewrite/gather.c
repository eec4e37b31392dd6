#include "fs/rewrite/gather.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/io.h"
#include "fs/rewrite/survey.h"
#include "fs/store/format.h"
#include "fs/store/source.h"

enum { SWEEP_BYTES = 2 * 1024 * 1024 };

struct wanted {
	uint64_t inode; /* files tend to lie on disk in this order */
	uint32_t unit;
	uint8_t *into;
};

static int in_source_order(const void *left, const void *right)
{
	const struct wanted *a = left, *b = right;

	return a->inode != b->inode ? COMPARE(a->inode, b->inode) : COMPARE(a->unit, b->unit);
}

static const struct unit *unit_of(const struct gathering *gathering, const struct wanted *wanted)
{
	return &gathering->manifest->workload->units[wanted->unit];
}

static int check_stamp(const struct dataset *dataset, int fd, const struct stamp *stamp)
{
	struct stat status;
	int error = dataset_fstat(dataset, fd, &status);

	if (error)
		return error;
	struct stamp present = stamp_of(&status);

	return stamp_equal(&present, stamp) ? 0 : -ENOENT;
}

static uint32_t count_in_sweep(const struct gathering *gathering, const struct wanted *wanted,
			       uint32_t count)
{
	uint64_t begin_bytes = unit_of(gathering, wanted)->offset_bytes;
	uint32_t i = 1;

	while (i < count && unit_end(unit_of(gathering, &wanted[i])) - begin_bytes <= SWEEP_BYTES &&
	       unit_of(gathering, &wanted[i])->offset_bytes <=
		       unit_end(unit_of(gathering, &wanted[i - 1])) + gathering->gap_bytes)
		i++;
	return i;
}

/* Two readings of a unit that differ show a change that the stamp did not. */
static int take_unit(struct gathering *gathering, const struct wanted *wanted, const uint8_t *bytes)
{
	uint32_t size_bytes = unit_of(gathering, wanted)->size_bytes;
	uint64_t checksum = checksum_of(bytes, size_bytes);
	uint64_t *known = &gathering->manifest->checksums[wanted->unit];

	if (gathering->has_checksum[wanted->unit] && *known != checksum)
		return -ENOENT;
	*known = checksum;
	gathering->has_checksum[wanted->unit] = true;
	memcpy(wanted->into, bytes, size_bytes);
	return 0;
}

static int read_sweeps(struct gathering *gathering, int fd, const struct wanted *wanted,
		       uint32_t count, uint8_t *scratch)
{
	int error = 0;

	posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
	while (!error && count) {
		uint32_t in_sweep = count_in_sweep(gathering, wanted, count);
		uint64_t begin_bytes = unit_of(gathering, wanted)->offset_bytes, taken_bytes = 0;
		size_t size_bytes =
			unit_end(unit_of(gathering, &wanted[in_sweep - 1])) - begin_bytes;
		ssize_t got = read_fully(fd, scratch, size_bytes, begin_bytes);

		if (got != (ssize_t)size_bytes)
			return got < 0 ? (int)got : -ENOENT;
		for (; !error && in_sweep; in_sweep--, count--, wanted++) {
			const struct unit *unit = unit_of(gathering, wanted);

			error = take_unit(gathering, wanted,
					  scratch + (unit->offset_bytes - begin_bytes));
			taken_bytes += unit->size_bytes;
		}
		error = error ?: job_step(gathering->job, taken_bytes, NULL);
	}
	return error;
}

/* Two kinds of writer can change bytes under an old stamp. A write(2) stamps the file before it
 * copies: seeking for data waits for it, on the inode's lock. A store to a mapped page stamps it
 * only if the page is clean: writing it back makes it so. */
static void flush_writers(int fd)
{
	lseek(fd, 0, SEEK_DATA);
	sync_file_range(fd, 0, 0, SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE);
}

/* Fails with -ENOENT also if the file is there, but is not the one of its stamp. */
static int read_file(struct gathering *gathering, const struct file_record *record,
		     const struct wanted *wanted, uint32_t count, uint8_t *scratch)
{
	auto_fd fd = source_open(gathering->dataset, record->path);

	if (fd < 0)
		return fd;
	for (int64_t wait_ns; (wait_ns = stamp_unsettled_ns(&record->stamp, realtime_ns()));) {
		if (stop_requested(gathering->job->stop))
			return -ECANCELED;
		sleep_ns(MIN(wait_ns, 50 * NS_PER_MS));
	}
	flush_writers(fd);
	int error = check_stamp(gathering->dataset, fd, &record->stamp);

	error = error ?: read_sweeps(gathering, fd, wanted, count, scratch);
	return error ?: check_stamp(gathering->dataset, fd, &record->stamp);
}

static int gather_file(struct gathering *gathering, const struct wanted *wanted, uint32_t count,
		       uint8_t *scratch, struct failure *why)
{
	struct file_record *record =
		file_table_at(gathering->manifest->files, unit_of(gathering, wanted)->file);
	int error =
		record->changed ? -ENOENT : read_file(gathering, record, wanted, count, scratch);

	if (error == -ECANCELED)
		return fail(why, error, "cancelled");
	if (error && !error_is_final(error))
		return fail_errno(why, error, "cannot read %s/%s", dataset_path(gathering->dataset),
				  record->path);
	if (!error)
		return 0;
	record->changed = true;
	for (uint32_t i = 0; i < count; i++)
		memset(wanted[i].into, 0, unit_of(gathering, &wanted[i])->size_bytes);
	return 0;
}

int gather_copies(struct gathering *gathering, uint32_t first, uint32_t end, uint8_t *buffer,
		  struct failure *why)
{
	const struct manifest *manifest = gathering->manifest;
	uint32_t count = end - first;
	g_autofree struct wanted *wanted = g_new(struct wanted, count);
	g_autofree uint8_t *scratch = g_malloc(SWEEP_BYTES);
	int error = 0;

	for (uint32_t i = 0; i < count; i++) {
		uint32_t u = manifest->map->copies[first + i].unit;
		const struct unit *unit = &manifest->workload->units[u];

		wanted[i] =
			(struct wanted){ file_table_at(manifest->files, unit->file)->stamp.inode, u,
					 buffer };
		buffer += unit->size_bytes;
	}
	qsort(wanted, count, sizeof(*wanted), in_source_order);
	for (uint32_t i = 0, next; !error && i < count; i = next) {
		for (next = i + 1; next < count && unit_of(gathering, &wanted[next])->file ==
							   unit_of(gathering, &wanted[i])->file;)
			next++;
		error = gather_file(gathering, &wanted[i], next - i, scratch, why);
	}
	return error;
}
