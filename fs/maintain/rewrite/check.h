/* Compares what the store has of a file with the dataset. It writes nothing. The invariants are in
 * validity.h and log.h. */
#pragma once

#include "fs/dataset/dataset.h"
#include "fs/maintain/rewrite/job.h"
#include "fs/serve/io/current_layout.h"
#include "fs/store/store.h"
#include "optimizer/byte_range.h"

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
