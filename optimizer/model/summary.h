/* Makes a long trace short, without forgetting anything that was read.
 *
 * The latest visits are a log, and stay as they are. An older one stays if it is the last to have
 * read some page. Any other is folded into a later visit that read where it did, whose `repeats`
 * grow. So the size follows the working set, and not the traffic. */
#pragma once

#include "optimizer/model/trace.h"

struct trace_size {
	uint32_t visits, extents;
};

struct summary {
	uint32_t *repeats; /* by visit: its new count, or NONE if it goes; the caller's to free */
	struct trace_size size;
	uint32_t lost_visits; /* went for `most` alone */
};

/* Visits also go once they are half a year older than the newest, and then from the oldest on,
 * until what stays is within `most`. */
struct summary trace_summarize(const struct trace *trace, struct trace_size log,
			       struct trace_size most);
