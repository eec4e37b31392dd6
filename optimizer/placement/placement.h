/* Which objects to put on which disks, and how much of each object's demand a disk serves.
 *
 * The problem and the algorithms are those of Golubchik, Khanna, Khuller, Thurimella and Zhu,
 * "Approximation Algorithms for Data Placement on Parallel Disks". Any thread may call.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct placement_disk {
	uint32_t storage; /* how many objects it can hold; may be 0 */
	uint64_t load;	  /* how many clients it can serve; may be 0 */
};

/* Borrowed arrays. The demands add up to at most INT64_MAX, and so do the loads. */
struct placement_problem {
	uint32_t disk_count;
	uint32_t object_count;
	const struct placement_disk *disks;
	const uint64_t *demand; /* the clients that want each object */
};

/* One object on one disk. */
struct placement_copy {
	uint32_t disk;
	uint32_t object;
	uint64_t clients;
};

/* Owns `copies`, which is from g_malloc(). No object is twice on one disk. */
struct placement {
	uint64_t served; /* the sum of all copies' clients */
	uint32_t copy_count;
	struct placement_copy *copies;
};

void placement_clear(struct placement *placement);

#define auto_placement __attribute__((cleanup(placement_clear))) struct placement

/* The Sliding-Window algorithm, in O((N + M) log(N + M)) for N disks and M objects. The copies come
 * in order of disk, there are fewer than N + M of them, and each serves at least one client: an
 * object without demand, or for which no load or storage is left, is on no disk. Disks are filled
 * one by one, so loads that add up to just the demand spread it, and ample loads do not. */
struct placement placement_window(const struct placement_problem *problem);

/* Keeps the copies where they are, in whatever order, and sets their `clients` and `served` to a
 * maximum flow. Give a disk that is out of service a load of 0. */
void placement_assign(const struct placement_problem *problem, struct placement *placement);

/* Whether load / storage is the same for every disk that has both, as the guarantees require. */
bool placement_has_uniform_ratio(const struct placement_problem *problem);

/* The approximation scheme: serves at least 1 - epsilon of the most that any placement can, and no
 * less than the window. Its copies are as the window's. Returns -EDOM unless the ratio is uniform
 * and 0 < epsilon < 1, and -E2BIG, at once, if its table could outgrow the limits in scheme.h. */
int placement_scheme(const struct placement_problem *problem, double epsilon,
		     struct placement *placement);

/* A round epsilon, not below the one given, that the scheme accepts. The ratio must be uniform. */
double placement_feasible_epsilon(const struct placement_problem *problem, double epsilon);
