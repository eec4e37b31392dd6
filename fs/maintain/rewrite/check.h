/* Compares a file's units in the dataset with the checksums of their copies. It writes nothing, and
 * does not read the store. fs/store/validity.h has the invariants. */
#pragma once

#include "fs/maintain/rewrite/job.h"
#include "fs/store/generation.h"

struct checking {
	const struct dataset *dataset;
	struct generation *generation;
	struct job *job;
	uint64_t gap_bytes; /* as for a unit_reader */
	bool is_patient;    /* leaves alone a file that is likely to change again */
};

#define NO_UNITS ((struct unit_run){ 0 })

/* Checks the units that are unchecked under the file's present stamp, and the valid ones in `also`.
 * Returns how many of the latter differ. Fails with -EAGAIN if the file is being written. A file
 * that is gone is no failure. */
int check_file(const struct checking *checking, uint32_t file, struct unit_run also);
