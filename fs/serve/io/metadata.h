/* Carries out the walk of optimizer/prefetch/metadata.h. One thread at a time may call. */
#pragma once

#include "fs/store/files/list.h"
#include "optimizer/prefetch/metadata.h"

struct metadata_walk {
	struct walk_limits limits;
	GArray *steps; /* struct walk_step */
	GStrv paths;   /* by step */
	uint32_t done_count;
	int64_t spent_ns;
};

/* The files are the predictor's. It keeps nothing of its arguments. */
struct metadata_walk *metadata_walk_new(const struct file_list *files,
					const struct workload *predictor,
					const struct tuning *tuning);
void metadata_walk_free(struct metadata_walk *walk);
DEFINE_OWNED(metadata_walk)

/* Takes steps for one slice of time. False once it has finished, or used up its budget. */
bool metadata_walk_advance(struct metadata_walk *walk, const struct dataset *dataset);
