#include "fs/maintain/rewrite/verify.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/store/segment.h"

enum { STEP_BYTES = 2 * 1024 * 1024 };

/* Checks as many copies from *next as fit the buffer. Void ones have no checksum. */
static ssize_t check_copies(const struct manifest *manifest, int fd, uint32_t *next, uint32_t end,
			    uint8_t *buffer)
{
	uint32_t begin_bytes = manifest->map->copies[*next].offset_bytes;
	ssize_t got =
		read_fully(fd, buffer, STEP_BYTES, SEGMENT_HEADER_BYTES + (uint64_t)begin_bytes);
	ssize_t checked = 0;

	for (; got >= 0 && *next < end; ++*next) {
		uint32_t u = manifest->map->copies[*next].unit;
		const struct unit *unit = &manifest->units->at[u];

		if (checked + unit->size_bytes > got)
			return checked ?: -ENODATA;
		if (!file_table_at(manifest->files, unit->file)->is_void &&
		    checksum_of(buffer + checked, unit->size_bytes) != manifest->checksums[u])
			return -EUCLEAN;
		checked += unit->size_bytes;
	}
	return got < 0 ? got : checked;
}

static int check_replica(struct generation *generation, const struct replica *replica,
			 struct job *job, uint8_t *buffer)
{
	const struct manifest *manifest = generation->manifest;
	uint64_t id = manifest->segments[replica->segment].id;
	uint32_t next = manifest->map->first_in_segment[replica->segment];
	uint32_t end = manifest->map->first_in_segment[replica->segment + 1];
	auto_fd fd = disk_open_segment(&generation->store->disks[replica->disk], id, O_RDONLY);
	struct segment_header header;

	if (fd < 0)
		return fd;
	/* It is the disk that is to be checked, not the cache. */
	posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	int error = segment_read_header(fd, &header);

	if (error == -EPROTO ||
	    (!error &&
	     (header.id != id ||
	      header.payload_bytes != generation_segment_bytes(generation, replica->segment))))
		return -EUCLEAN;
	while (!error && next < end) {
		ssize_t checked = check_copies(manifest, fd, &next, end, buffer);

		error = checked < 0 ? (int)checked : job_step(job, (uint64_t)checked, NULL);
	}
	return error;
}

int verify_store(struct generation *generation, struct job *job, struct failure *why)
{
	g_autofree uint8_t *buffer = g_malloc(STEP_BYTES);
	int damaged_count = 0;

	job_begin_phase(job, "verifying", generation_size(generation).bytes);
	for (uint32_t i = 0; i < generation->replica_count; i++) {
		struct replica *replica = &generation->replicas[i];
		int error = replica->lost ? 0 : check_replica(generation, replica, job, buffer);

		if (error == -ECANCELED || error == -EMFILE || error == -ENFILE || error == -ENOMEM)
			return fail_errno(why, error, "cannot verify the store");
		if (error)
			generation_report(generation, replica, error);
	}
	for (uint32_t s = 0; s < generation->manifest->map->segment_count; s++)
		damaged_count += generation->damaged[s] && !generation_is_evicted(generation, s);
	return damaged_count;
}
