/* Reads the bytes of a stretch of the layout from the store, if that has them and is the faster
 * device, or else from the dataset, in the dataset's order. */
#pragma once

#include "fs/dataset/dataset.h"
#include "fs/maintain/rewrite/job.h"
#include "fs/serve/io/dataset_io.h"
#include "fs/store/generation/manifest.h"

struct gathering {
	struct dataset_io *io;
	const struct current_layout *old;
	struct job *job;
	uint64_t gap_bytes; /* a shorter gap is read rather than skipped */
	struct manifest *manifest;
	bool *has_checksum; /* by unit */
};

/* Puts the copies from `first` up to `end` one after another into the buffer, and their checksums
 * into the manifest. If a file's stamp does not vouch for what was read, it gets BASIS_NONE, and a
 * check will tell. A file that cannot be read to the end is void, and its copies are zeros. */
int gather_copies(struct gathering *gathering, uint32_t first, uint32_t end, uint8_t *buffer,
		  struct failure *why);
