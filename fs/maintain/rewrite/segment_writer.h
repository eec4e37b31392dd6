/* Writes one segment to each of its disks. A disk that fails is reported to the store. */
#pragma once

#include "fs/maintain/rewrite/job.h"
#include "fs/options/options.h"
#include "fs/store/segments/disks.h"

struct segment_writer {
	struct disks *disks;
	uint64_t payload_bytes, written_bytes;
	uint32_t replica_count;
	uint32_t on_disk[MAX_STORE_DISKS];
	int fds[MAX_STORE_DISKS];
};

/* Creates and preallocates the segment's file on one more disk, and writes its header. */
int segment_writer_add_disk(struct segment_writer *writer, uint32_t disk, uint64_t id,
			    struct failure *why);

int segment_writer_append(struct segment_writer *writer, const uint8_t *bytes, uint64_t size_bytes,
			  struct job *job, struct failure *why);

/* Returns once the files and their names are on disk. */
int segment_writer_sync(struct segment_writer *writer, struct failure *why);

/* Leaves the writer ready for another segment. Unfinished files are left as orphans. */
void segment_writer_close(struct segment_writer *writer);
