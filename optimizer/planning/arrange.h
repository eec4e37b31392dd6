/* Turns a workload into a layout problem, and the solution into a sequence of copies. */
#pragma once

#include "optimizer/layout/layout.h"
#include "optimizer/planning/workload.h"

enum arrangement {
	/* An order of the units; further copies are episodes, after it. */
	ARRANGE_CHAINS,
	ARRANGE_DATASET_ORDER,
	ARRANGE_FIRST_TOUCH,
	/* The lowest EST, with copies wherever they shorten a span; refined by copy/move. */
	ARRANGE_BISECTION,
	ARRANGE_AMONG_USERS,
	ARRANGEMENT_COUNT,
};

const char *arrangement_name(enum arrangement arrangement);

struct arranger;

/* Arranges what select_units() takes. Borrows the workload and the search. */
struct arranger *arranger_new(const struct workload *workload, const bool *stored,
			      uint64_t room_bytes, double seek_bytes, const struct search *search);
void arranger_free(struct arranger *arranger);
DEFINE_OWNED(arranger)

/* Of the units taken: those that were read, and all. */
uint64_t arranger_read_bytes(const struct arranger *arranger);
uint64_t arranger_unique_bytes(const struct arranger *arranger);

/* Returns the unit (uint32_t) of each copy. Further copies take at most `copy_bytes`. An unread
 * unit follows what precedes it in its file, or else comes last, in the dataset's order. */
GArray *arranger_run(struct arranger *arranger, enum arrangement arrangement, uint64_t copy_bytes);
