/* What the placement algorithms share. */
#pragma once

#include <glib.h>

#include "optimizer/arrays.h"
#include "optimizer/placement/placement.h"

/* An object, or the part of it that is still to be served. */
struct demand {
	uint64_t clients;
	uint32_t object;
};

/* By clients, then by object. For qsort(). */
int demand_compare(const void *a, const void *b);

/* A new array of the objects that are worth placing, in ascending order: those with demand, and no
 * more of them than the disks can hold, since a larger one can always stand in for a smaller. */
struct demand *rank_demands(const struct placement_problem *problem, uint32_t *count);

/* A new array of the numbers of the disks that can serve something, in ascending order of
 * load / storage and then of storage. */
uint32_t *rank_disks(const struct placement_problem *problem, uint32_t *count);

/* Compares load / storage exactly. */
int disk_compare_ratio(const struct placement_disk *a, const struct placement_disk *b);

/* Makes a placement of an array of struct placement_copy, which it frees: in order of disk and
 * object, with the copies of one object on one disk joined, and without those that serve none. */
struct placement placement_from_copies(GArray *copies);
