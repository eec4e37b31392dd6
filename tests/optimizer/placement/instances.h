/* Small placement problems, and slow but plain answers to them. */
#pragma once

#include <glib.h>

#include "optimizer/placement/placement.h"

struct instance {
	struct placement_problem problem;
	struct placement_disk disks[64];
	uint64_t demand[1024];
};

/* From g_malloc(), and empty. */
struct instance *instance_new(void);
void add_disks(struct instance *instance, uint32_t count, uint32_t storage, uint64_t load);
void add_objects(struct instance *instance, uint32_t count, uint64_t demand);

/* Adds objects of uneven demand, some of them tiny, that comes to exactly `total`. */
void add_random_objects(struct instance *instance, GRand *random, uint32_t count, uint64_t total);

uint32_t random_between(GRand *random, uint32_t least, uint32_t most);
uint64_t total_load(const struct instance *instance);
uint32_t total_storage(const struct instance *instance);
uint64_t total_demand(const struct instance *instance);

/* Asserts that every capacity and every demand is kept, and that `served` is right. */
void assert_valid(const struct instance *instance, const struct placement *placement);

/* The smallest cut, given each object's disks as a bit mask. */
uint64_t smallest_cut(const struct instance *instance, const uint32_t *disks_of);

/* The most that any placement serves, by trying them all. */
uint64_t exhaustive_best(const struct instance *instance);
