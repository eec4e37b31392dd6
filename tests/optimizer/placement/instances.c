#include "tests/optimizer/placement/instances.h"

#include <criterion/criterion.h>
#include <math.h>

struct instance *instance_new(void)
{
	struct instance *instance = g_new0(struct instance, 1);

	instance->problem.disks = instance->disks;
	instance->problem.demand = instance->demand;
	return instance;
}

void add_disks(struct instance *instance, uint32_t count, uint32_t storage, uint64_t load)
{
	g_assert(instance->problem.disk_count + count <= G_N_ELEMENTS(instance->disks));
	while (count--)
		instance->disks[instance->problem.disk_count++] =
			(struct placement_disk){ storage, load };
}

void add_objects(struct instance *instance, uint32_t count, uint64_t demand)
{
	g_assert(instance->problem.object_count + count <= G_N_ELEMENTS(instance->demand));
	while (count--)
		instance->demand[instance->problem.object_count++] = demand;
}

void add_random_objects(struct instance *instance, GRand *random, uint32_t count, uint64_t total)
{
	double skew = g_rand_double_range(random, 0, 5), sum = 0;
	g_autofree double *weights = g_new(double, count);
	uint64_t left = total;

	for (uint32_t i = 0; i < count; i++) {
		weights[i] = pow(g_rand_double_range(random, 0.01, 1), skew);
		sum += weights[i];
	}
	for (uint32_t i = 0; i < count; i++) {
		uint64_t demand =
			i + 1 < count ? (uint64_t)(weights[i] / sum * (double)total) : left;

		add_objects(instance, 1, demand);
		left -= demand;
	}
}

uint32_t random_between(GRand *random, uint32_t least, uint32_t most)
{
	return (uint32_t)g_rand_int_range(random, (int)least, (int)most + 1);
}

uint64_t total_load(const struct instance *instance)
{
	uint64_t load = 0;

	for (uint32_t i = 0; i < instance->problem.disk_count; i++)
		load += instance->disks[i].load;
	return load;
}

uint32_t total_storage(const struct instance *instance)
{
	uint32_t storage = 0;

	for (uint32_t i = 0; i < instance->problem.disk_count; i++)
		storage += instance->disks[i].storage;
	return storage;
}

uint64_t total_demand(const struct instance *instance)
{
	uint64_t demand = 0;

	for (uint32_t i = 0; i < instance->problem.object_count; i++)
		demand += instance->demand[i];
	return demand;
}

void assert_valid(const struct instance *instance, const struct placement *placement)
{
	g_autofree struct instance *left = g_memdup2(instance, sizeof(*instance));
	uint64_t disks_of[G_N_ELEMENTS(left->demand)] = { 0 }, served = 0;

	for (uint32_t i = 0; i < placement->copy_count; i++) {
		struct placement_copy copy = placement->copies[i];

		cr_assert(copy.disk < left->problem.disk_count &&
			  copy.object < left->problem.object_count);
		cr_assert(!(disks_of[copy.object] >> copy.disk & 1),
			  "an object is twice on a disk");
		cr_assert_gt(left->disks[copy.disk].storage, 0);
		cr_assert_geq(left->disks[copy.disk].load, copy.clients);
		cr_assert_geq(left->demand[copy.object], copy.clients);
		disks_of[copy.object] |= UINT64_C(1) << copy.disk;
		left->disks[copy.disk].storage--;
		left->disks[copy.disk].load -= copy.clients;
		left->demand[copy.object] -= copy.clients;
		served += copy.clients;
	}
	cr_assert_eq(placement->served, served);
}

/* A cut is a set of disks, and every object that has a copy outside it. */
uint64_t smallest_cut(const struct instance *instance, const uint32_t *disks_of)
{
	uint64_t smallest = UINT64_MAX;

	for (uint32_t set = 0; set < 1U << instance->problem.disk_count; set++) {
		uint64_t cut = 0;

		for (uint32_t i = 0; i < instance->problem.disk_count; i++)
			cut += set >> i & 1 ? instance->disks[i].load : 0;
		for (uint32_t i = 0; i < instance->problem.object_count; i++)
			cut += disks_of[i] & ~set ? instance->demand[i] : 0;
		smallest = MIN(smallest, cut);
	}
	return smallest;
}

static uint64_t best_from(const struct instance *instance, uint32_t disk, uint32_t *disks_of)
{
	uint32_t objects = instance->problem.object_count;
	uint64_t best = 0;

	if (disk == instance->problem.disk_count)
		return smallest_cut(instance, disks_of);
	for (uint32_t set = 0; set < 1U << objects; set++) {
		if ((uint32_t)__builtin_popcount(set) !=
		    MIN(objects, instance->disks[disk].storage))
			continue;
		for (uint32_t i = 0; i < objects; i++)
			disks_of[i] = (disks_of[i] & ~(1U << disk)) | (set >> i & 1) << disk;
		uint64_t served = best_from(instance, disk + 1, disks_of);

		best = MAX(best, served);
	}
	return best;
}

uint64_t exhaustive_best(const struct instance *instance)
{
	uint32_t disks_of[32] = { 0 };

	return best_from(instance, 0, disks_of);
}
