/* The steps that rewrite.c takes. */
#pragma once

#include "fs/maintain/rewrite/job.h"
#include "fs/options/options.h"
#include "fs/serve/io/dataset_io.h"
#include "fs/store/generation/manifest.h"
#include "fs/store/segments/disks.h"

/* gather.c: reads the bytes of a stretch of the layout from the store, if that has them and is the
 * faster device, or else from the dataset, in the dataset's order. */

struct gathering {
	struct dataset_io *io;
	const struct current_layout *old;
	struct job *job;
	uint64_t gap_bytes; /* a shorter gap is read rather than skipped */
	struct manifest *manifest;
	bool *has_checksum; /* by unit */
	/* Of the last call: */
	uint64_t held_bytes; /* of its buffer, that have been touched */
	bool is_overdrawn;
};

/* Puts the copies from `first` up to `end` one after another into the buffer, and their checksums
 * into the manifest. If a file's stamp does not vouch for what was read, it gets BASIS_NONE, and a
 * check will tell. A file that cannot be read to the end is void, and its copies are zeros. The
 * buffer is charged to the job's budget as it fills, and it fails with -ENOBUFS if that is
 * overdrawn. */
int gather_copies(struct gathering *gathering, uint32_t first, uint32_t end, uint8_t *buffer,
		  struct failure *why);

/* segment_writer.c: writes one segment to each of its disks. A disk that fails is reported to the
 * store. */

struct segment_writer {
	struct disks *disks;
	uint64_t payload_bytes, written_bytes;
	uint32_t replica_count;
	uint32_t on_disk[MAX_STORE_DISKS];
	int fds[MAX_STORE_DISKS];
};

/* Creates and preallocates the segment's file on one more disk, and writes its header. With
 * `written_bytes`, it opens the file that has those. */
int segment_writer_add_disk(struct segment_writer *writer, uint32_t disk, uint64_t id,
			    struct failure *why);

int segment_writer_append(struct segment_writer *writer, const uint8_t *bytes, uint64_t size_bytes,
			  struct job *job, struct failure *why);

/* Returns once the files and their names are on disk. */
int segment_writer_sync(struct segment_writer *writer, struct failure *why);

/* Leaves the writer ready for another segment. Unfinished files are left as orphans. */
void segment_writer_close(struct segment_writer *writer);
