#include "fs/maintain/rewrite/steps.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/store/segments/format.h"

enum { STEP_BYTES = 2 * 1024 * 1024 };

static int disk_failed(struct segment_writer *writer, uint32_t disk, int error, struct failure *why)
{
	disks_report_write(writer->disks, disk, error);
	return fail_errno(why, error, "cannot write to the store at %s",
			  writer->disks->at[disk].path);
}

int segment_writer_add_disk(struct segment_writer *writer, uint32_t disk, uint64_t id,
			    struct failure *why)
{
	uint8_t header[SEGMENT_HEADER_BYTES];
	auto_fd fd = disk_open(&writer->disks->at[disk], segment_name(id),
			       writer->written_bytes ? O_WRONLY : O_WRONLY | O_CREAT | O_EXCL);

	if (fd < 0)
		return disk_failed(writer, disk, fd, why);
	if (fallocate(fd, 0, 0, (off_t)(SEGMENT_HEADER_BYTES + writer->payload_bytes)) &&
	    errno != EOPNOTSUPP)
		return disk_failed(writer, disk, -errno, why);
	segment_encode_header(&(struct segment_header){ id, writer->payload_bytes }, header);
	int error = write_fully(fd, header, sizeof(header), 0);

	if (error)
		return disk_failed(writer, disk, error, why);
	writer->on_disk[writer->replica_count] = disk;
	writer->fds[writer->replica_count++] = steal_fd(&fd);
	return 0;
}

/* Each step goes to the disk at once. Left to the kernel, they would all come in one burst, and
 * push the readers' pages out of the cache meanwhile. For the same reason they do not stay there.
 */
static int write_step(int fd, const uint8_t *bytes, uint64_t size_bytes, uint64_t offset_bytes)
{
	int error = write_fully(fd, bytes, size_bytes, offset_bytes);

	if (!error &&
	    sync_file_range(fd, (off_t)offset_bytes, (off_t)size_bytes,
			    SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER) &&
	    errno != ENOSYS && errno != EINVAL)
		return -errno;
	drop_range(fd, offset_bytes, size_bytes);
	return error;
}

int segment_writer_append(struct segment_writer *writer, const uint8_t *bytes, uint64_t size_bytes,
			  struct job *job, struct failure *why)
{
	int error = 0;

	while (!error && size_bytes) {
		uint64_t offset_bytes = SEGMENT_HEADER_BYTES + writer->written_bytes;
		uint64_t step_bytes = MIN(size_bytes, STEP_BYTES - offset_bytes % STEP_BYTES);

		for (uint32_t i = 0; i < writer->replica_count; i++) {
			error = write_step(writer->fds[i], bytes, step_bytes, offset_bytes);
			if (error)
				return disk_failed(writer, writer->on_disk[i], error, why);
			writer->disks->bytes_written += step_bytes;
		}
		writer->written_bytes += step_bytes;
		bytes += step_bytes;
		size_bytes -= step_bytes;
		error = job_step(job, step_bytes, why);
	}
	return error;
}

int segment_writer_sync(struct segment_writer *writer, struct failure *why)
{
	for (uint32_t i = 0; i < writer->replica_count; i++) {
		if (fdatasync(writer->fds[i]) ||
		    (fsync(writer->disks->at[writer->on_disk[i]].fd) && errno != EINVAL))
			return disk_failed(writer, writer->on_disk[i], -errno, why);
		posix_fadvise(writer->fds[i], 0, 0, POSIX_FADV_DONTNEED);
	}
	return 0;
}

void segment_writer_close(struct segment_writer *writer)
{
	while (writer->replica_count)
		clear_fd(&writer->fds[--writer->replica_count]);
	writer->written_bytes = 0;
}
