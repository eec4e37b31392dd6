/* What the stats say of a layout. */
#pragma once

#include <stdint.h>

struct figures {
	uint64_t est_before_bytes, est_bytes;
	float seeks_before, seeks; /* for a requirement, on the weighted average */
};

/* Of a search: the steps that copy/move took. Of a store: what those steps have left in it. */
struct step_counts {
	uint64_t moves;	 /* the units that no longer lie where their start had them */
	uint64_t copies; /* the copies beyond the first of each unit */
};
