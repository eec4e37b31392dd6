/* The inside of the approximation scheme. Sections and lemmas are the paper's.
 *
 *   instance.c     bounds the disks (lemma 4.4) and the objects (4.1, 4.5), and rounds (4.3, 4.7)
 *   table.c        the dynamic program over the heavy disks (4.1.3.1)
 *   table_size.c   how large that can get
 *   packing.c      turns its result into copies, and packs the light disks (4.1.3.2)
 *
 * small, large   an object is small if it has at most epsilon * load / storage clients
 * quantum        heavy disks serve large objects in multiples of this many clients
 * heavy, light   the table packs the heavy disks; the light ones take the largest of what is
 * left */
#pragma once

#include "optimizer/placement/ranking.h"

#define SCHEME_MAX_STORAGE 4096 /* of all disks together */
#define SCHEME_MAX_STEPS 3e9	/* by scheme_table_steps() */

/* Disks of one size. */
struct scheme_type {
	uint32_t storage;
	uint64_t load;
	uint64_t quanta; /* the load open to large objects: 1 - epsilon of it */
	GArray *disks;	 /* of uint32_t: for each, the real disk that it is or is a part of */
};

struct scheme_instance {
	uint64_t quantum;
	uint64_t light_clients; /* the most that a light disk serves of one object */
	uint32_t storage, disk_count;
	GArray *types;	/* of struct scheme_type, largest first */
	GArray *pieces; /* of struct demand, largest first: objects, or parts of huge ones */
	uint32_t large_count;
};

/* The problem has a uniform ratio and a usable disk. Returns NULL past SCHEME_MAX_STORAGE. */
struct scheme_instance *scheme_instance_new(const struct placement_problem *problem,
					    double epsilon);
void scheme_instance_free(struct scheme_instance *instance);

static inline const struct scheme_type *scheme_type(const struct scheme_instance *instance,
						    uint32_t index)
{
	return &g_array_index(instance->types, struct scheme_type, index);
}

static inline const struct demand *scheme_piece(const struct scheme_instance *instance,
						uint32_t index)
{
	return &g_array_index(instance->pieces, struct demand, index);
}

/* A disk serves `taken` quanta of some large object that has `available` left. */
struct scheme_share {
	uint64_t available, taken;
};

/* What a heavy disk holds: shares of large objects, and the largest small objects still left. */
struct scheme_move {
	uint32_t type;
	uint32_t small_count;
	uint32_t share_count;
	struct scheme_share shares[];
};

/* The best packing's heavy disks in order, as a new array of struct scheme_move pointers. */
GPtrArray *scheme_table_search(const struct scheme_instance *instance);

/* An upper bound on the moves that the search tries, weighted by their length. */
double scheme_table_steps(const struct scheme_instance *instance);

/* The scheme's own solution, with the clients as it rounded them. */
struct placement scheme_pack(const struct scheme_instance *instance);
