/* Splits a simulated stall by its causes.
 *
 * A miss answers for one latency of its device. What readers wait beyond that is for fetches under
 * way, and is shared out as the devices' time is: among those fetches' seeks, and the transfer of
 * bytes that were read and that were not. */
#pragma once

#include "optimizer/simulate/machine.h"

enum cause {
	CAUSE_STARTING,	 /* mounting, and opening files */
	CAUSE_UNSEEN,	 /* misses of bytes that no run had read */
	CAUSE_FORECAST,	 /* misses of known bytes that were not expected */
	CAUSE_SCATTERED, /* misses of expected bytes, and the seeks of fetching ahead */
	CAUSE_UNUSED,	 /* the transfer of bytes that nobody reads */
	CAUSE_NEEDED,	 /* and of those that are read */
	CAUSE_TRIPS,	 /* through FUSE, with the planning */
	CAUSE_COUNT,
};

/* All zeros is an empty one. */
struct split {
	double stall_s[CAUSE_COUNT];
	double miss_access_s; /* the devices' time that the misses took to get there */
	double read_bytes;
};

/* A read has waited for a device, and no fetch was under way for it. */
void split_add_miss(struct split *split, enum cause cause, const struct device *device,
		    double waited_s);

/* Shares out what is left of the whole stall. */
void split_finish(struct split *split, double stall_s, const struct machine *machine);
