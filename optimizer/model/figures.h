/* What the stats say of a layout. */
#pragma once

#include <stdint.h>

struct figures {
	uint64_t est_before_bytes, est_bytes;
	float seeks_before, seeks; /* for a requirement, on the weighted average */
};

/* What copy/move did to make it. */
struct step_counts {
	uint64_t moves;
	uint64_t copies;
};
