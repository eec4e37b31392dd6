/* Makes the sequence of copies for a candidate: a start, the hot set, and then copy/move. */
#pragma once

#include "optimizer/layout/policy.h"
#include "optimizer/model/workload.h"

struct arranger;

/* Arranges what admit_units() takes, after the `reused` copies (struct copy; may be NULL), which
 * stay as they are. The workload was learnt from the first `visit_count` visits, and `room_bytes`
 * is for what is added. Borrows all. */
struct arranger *arranger_new(const struct inputs *inputs, const struct workload *workload,
			      uint32_t visit_count, const GArray *reused, uint64_t room_bytes);
void arranger_free(struct arranger *arranger);
DEFINE_OWNED(arranger)

/* Of the units that have been read, whether they are taken or not. */
uint64_t arranger_read_bytes(const struct arranger *arranger);

/* The copies after the reused ones. An unread unit follows what precedes it in its file, or else
 * comes last, in the dataset's order. */
struct arrangement {
	GArray *units;	     /* uint32_t, the caller's */
	uint32_t hot_count;  /* the first so many are for the preload set */
	uint32_t move_count; /* the units among them that are no longer where the start had them */
};

struct arrangement arranger_run(struct arranger *arranger, const struct candidate *candidate);

/* Where not all units fit: takes those that save the most time for each byte, up to `room_bytes`,
 * but none that is `stored` already (may be NULL). Returns a new array, by unit. */
bool *admit_units(const struct workload *workload, const bool *stored, uint64_t room_bytes);

/* The weight of one visit, in a problem that is posed. */
enum { WEIGHT_SCALE = 64 };

/* Poses a workload as a layout problem, with the same numbers for the units. Requirements keep only
 * the units that `is_posed`. With `closes_gaps` they gain those in their short gaps, which the page
 * cache may have hidden: a copy that lacks one costs a seek when it is needed. The caller clears
 * the problem. */
struct problem problem_pose(const struct inputs *inputs, const struct workload *workload,
			    const bool *is_posed, bool closes_gaps);
