/* Compares what the store has of a file with the dataset. It writes nothing. The invariants are in
 * validity.h and log.h. */
#pragma once

#include "fs/dataset/dataset.h"
#include "fs/maintain/rewrite/job.h"
#include "fs/serve/io/current_layout.h"
#include "fs/store/store.h"
#include "optimizer/byte_range.h"
#include "optimizer/model/units.h"

struct checking {
	const struct dataset *dataset;
	struct store *store;
	const struct current_layout *layout;
	struct job *job;
	uint64_t gap_bytes; /* as for a unit_reader */
	bool is_patient;    /* leaves alone a file that is likely to change again */
};

#define NO_RANGE ((struct byte_range){ 0 })

/* Checks the units that are unchecked under the file's present stamp, and within `also` all that
 * the stamp vouches for. Returns 1 if some of the latter differs, and 0 if not. Fails with -EAGAIN
 * if the file is being written. A file that is gone is no failure, and nor is a NULL path. */
int check_file(const struct checking *checking, const char *path, struct byte_range also);

/* unit_reader.c: reads units of one file from the dataset, to copy them or to check their copies.
 */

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
