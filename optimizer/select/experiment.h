/* What a layout would gain on runs that it has not learnt from. */
#pragma once

#include "optimizer/select/candidate.h"

struct experiment {
	const struct trace *test; /* over the inputs' files; NULL to hold back some of their runs */
	uint32_t reader_count;	  /* from here on, as for a simulation */
	uint64_t page_cache_bytes;
	bool is_share, has_log;
	uint64_t fill_bytes;
};

/* Summed over the runs. The stall through huddlefs includes mounting. */
struct outcome {
	double stall_s, bare_stall_s;
	uint64_t seeks, bytes_read, store_bytes;
	bool splits_a_run; /* the runs were too few, so the last visits were held back */
};

/* Lays out as the daemon does the first time. */
struct outcome experiment_run(const struct inputs *inputs, const struct experiment *experiment);
