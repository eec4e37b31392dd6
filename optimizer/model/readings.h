/* The units that each run read, in order. Of where the recorder cut them into visits, only the
 * pauses are left. */
#pragma once

#include "optimizer/model/units.h"

/* The recorder ends a visit at these. */
enum { SHORT_PAUSE_US = 5000, LONG_PAUSE_US = 200000 };

/* Before a reading. A busy machine makes short pauses of its own, anywhere. */
enum pause { PAUSE_NONE, PAUSE_SHORT, PAUSE_LONG };

struct readings {
	const struct unit_table *units;
	uint32_t run_count;
	uint32_t *first; /* by run */
	uint32_t *unit;	 /* by reading */
	float *weight;	 /* by reading */
	uint8_t *pause;	 /* by reading */

	/* From readings_enter(), of one run: */
	uint32_t end;		 /* of its readings */
	uint32_t distinct_count; /* of units */
	uint32_t *first_reading; /* by unit; stale if it lies outside the run */
	uint32_t *cached_from;	 /* by reading: what the run read from there on was still cached */
};

/* Of the first `visit_count` visits, or the latest of them that fit a bound on memory. Reads
 * outside the units are ignored. */
void readings_init(struct readings *readings, const struct trace *trace, uint32_t visit_count,
		   const struct unit_table *units);
void readings_clear(struct readings *readings);

void readings_enter(struct readings *readings, uint32_t run);

/* Whether it says nothing that a unit is not read at `reading`, in the run that was entered: the
 * reader had it cached, or is about to read it. */
bool readings_excuse(const struct readings *readings, uint32_t reading, uint32_t unit);
