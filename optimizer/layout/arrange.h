/* Makes the sequence of copies for a candidate: a start, and then copy/move. */
#pragma once

#include "optimizer/layout/policy.h"
#include "optimizer/model/figures.h"
#include "optimizer/model/workload.h"

struct arranger;

/* Arranges what admit_units() takes, after the `kept` copies (struct copy; may be NULL), which stay
 * as they are. `room_bytes` is for what is added. Borrows all. */
struct arranger *arranger_new(const struct inputs *inputs, const struct workload *workload,
			      const GArray *kept, uint64_t room_bytes);
void arranger_free(struct arranger *arranger);
DEFINE_OWNED(arranger)

/* Of the units that have been read, whether they are taken or not. */
uint64_t arranger_read_bytes(const struct arranger *arranger);

/* Returns the unit (uint32_t) of each copy after the kept ones. An unread unit follows what
 * precedes it in its file, or else comes last, in the dataset's order. */
GArray *arranger_run(struct arranger *arranger, const struct candidate *candidate,
		     struct step_counts *steps);
