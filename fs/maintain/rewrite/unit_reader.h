/* Reads units of one file from the dataset, to copy them or to check their copies. */
#pragma once

#include "fs/dataset/dataset.h"
#include "fs/maintain/rewrite/job.h"
#include "optimizer/model/units.h"

/* Waits until the stamp is a tick old, and for what writes it can. After 0, bytes that are read
 * stay the file's while it has that stamp. Fails with -EAGAIN if a write may still be under way, or
 * with -ECANCELED. */
int await_quiet(int fd, const struct file_status *status, const struct job *job);

struct unit_reader {
	const struct unit *units;
	uint64_t gap_bytes; /* a shorter gap is read rather than skipped */
	struct job *job;
	/* Gets the bytes of the unit at `index` in the list. An error ends the reading. */
	int (*take)(void *context, uint32_t index, const uint8_t *bytes);
	void *context;
};

/* `numbers` ascend, and may repeat. Fails with -ENODATA if the file ends too soon. */
int read_units(const struct unit_reader *reader, int fd, const uint32_t *numbers, uint32_t count);
