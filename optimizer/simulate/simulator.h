/* Plays runs against a modelled machine: through the daemon's own prefetcher and scheduler, or
 * bare. Each begins with a new mount and an empty page cache. */
#pragma once

#include "optimizer/model/runs.h"
#include "optimizer/simulate/daemon.h"
#include "optimizer/simulate/split.h"

enum { MAX_SIMULATED_READERS = 64 };

struct simulation {
	const struct trace *trace;
	uint32_t first_visit;	/* it plays from here to the end */
	struct file_tree files; /* the trace's */
	struct prefetch_setup setup;
	bool one_device;     /* the store and the dataset take turns on the same one */
	uint32_t disk_count; /* of the store, if not; 0 is as 1 */
	bool is_share;	     /* the dataset */
	/* What a run reads of the dataset is kept, for it and for the later ones. */
	bool has_log;
	uint64_t fill_bytes; /* as the option */
	bool is_immutable;
	uint32_t reader_count;	   /* so many runs share a mount, and begin together; 0 is as 1 */
	uint64_t page_cache_bytes; /* 0 for no bound */
};

/* Summed over the runs, and without the time that mounting takes. */
struct simulated {
	double stall_s;
	struct split split; /* of that */
	double busy_s;	    /* of the devices */
	uint64_t seeks, bytes_read;
	uint32_t run_count;
	double run_stall_s[MAX_HELD_BACK_RUNS]; /* of the first runs */
};

struct simulated simulate(const struct simulation *simulation,
			  const struct mounted_layout *mounted);

/* Through a mount that fetches nothing ahead, and with no mount at all. */
struct simulated simulate_passthrough(const struct simulation *simulation);
struct simulated simulate_bare(const struct simulation *simulation);

/* The share of the waiting that is saved. */
static inline double stall_gain(double before_s, double after_s)
{
	return before_s > 0 ? 1 - after_s / before_s : 0;
}
