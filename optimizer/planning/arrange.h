/* Turns a workload into a layout problem, and the solution into a sequence of copies. */
#pragma once

#define extent layout_extent
#include "optimizer/layout/layout.h"
#undef extent
#include "optimizer/planning/workload.h"

enum arrangement {
	ARRANGE_DATASET_ORDER,
	ARRANGE_FIRST_TOUCH,
	ARRANGE_BISECTION,
	ARRANGE_AMONG_USERS,
	ARRANGE_RUNS,
	ARRANGEMENT_COUNT,
};

const char *arrangement_name(enum arrangement arrangement);

struct arranger;

/* Takes the units that save the most time for each byte, up to `room_bytes`, but none of those
 * that are `stored` already (may be NULL). Borrows the workload and the search. */
struct arranger *arranger_new(const struct workload *workload, const bool *stored,
			      uint64_t room_bytes, double seek_bytes, const struct search *search);
void arranger_free(struct arranger *arranger);
DEFINE_OWNED(arranger)

/* Of the units taken: those that were read, and all. */
uint64_t arranger_read_bytes(const struct arranger *arranger);
uint64_t arranger_unique_bytes(const struct arranger *arranger);

/* Returns the unit (uint32_t) of each copy. Further copies take at most `copy_bytes`. */
GArray *arranger_run(struct arranger *arranger, enum arrangement arrangement, uint64_t copy_bytes);
