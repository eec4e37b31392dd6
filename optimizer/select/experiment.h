/* What a layout would gain on runs that it has not learnt from. */
#pragma once

#include "optimizer/model/figures.h"
#include "optimizer/select/candidate.h"

/* Summed over the runs. The stall through huddlefs includes mounting. */
struct outcome {
	double stall_s, bare_stall_s;
	double cause_s[CAUSE_COUNT]; /* the parts of `stall_s` */
	uint64_t seeks, bytes_read, store_bytes;
	uint32_t requirement_count, median_runs; /* as in struct workload */
	struct step_counts steps;
	bool splits_a_run; /* the runs were too few, so the last visits were held back */
};

/* Lays out as the daemon does the first time, and plays a simulation of the inputs. Its trace is
 * the test, over the inputs' files; if that is the inputs' own, some of their runs are held back.
 */
struct outcome experiment_run(const struct inputs *inputs, struct simulation simulation);
