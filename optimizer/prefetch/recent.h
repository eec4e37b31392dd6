/* The predictor learns only with a rewrite. In between, a log of the latest reads lets a stream
 * follow a path that was first taken a minute ago. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

enum { RECENT_READS = 1 << 18 };

/* An entry's number grows for ever, and is 0 for none. A race costs only a wrong forecast. */
struct recent_reads {
	_Atomic uint32_t count;
	_Atomic uint32_t *latest; /* by unit: an entry */
	struct recent_read {
		_Atomic uint32_t unit;
		_Atomic uint32_t next; /* the same stream's entry after it */
	} entries[RECENT_READS];       /* a ring */
};

/* One stream's part. */
struct recalling {
	uint32_t own;	   /* its last entry */
	uint32_t followed; /* an earlier reading of the same unit */
	uint32_t streak;   /* of units that have come as they did then */
};
