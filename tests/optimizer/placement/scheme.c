#include <criterion/criterion.h>
#include <errno.h>

#include "optimizer/placement/scheme.h"
#include "tests/optimizer/placement/instances.h"

/* The scheme proper, with no help from the window or the maximum flow. */
static uint64_t served_by_table(const struct instance *instance, double epsilon)
{
	struct scheme_instance *rounded = scheme_instance_new(&instance->problem, epsilon);

	auto_placement placement = scheme_pack(rounded);

	scheme_instance_free(rounded);
	assert_valid(instance, &placement);
	return placement.served;
}

static uint64_t served_by_scheme(const struct instance *instance, double epsilon)
{
	auto_placement placement = { 0 };

	cr_assert_eq(placement_scheme(&instance->problem, epsilon, &placement), 0);
	assert_valid(instance, &placement);
	return placement.served;
}

/* Three disks, alike or of one ratio, and six objects, with loads from a few to millions. */
static struct instance *small_instance(GRand *random)
{
	struct instance *instance = instance_new();
	uint64_t ratio = (uint64_t)random_between(random, 1, 30)
			 << 6 * random_between(random, 0, 3);
	uint32_t storage = random_between(random, 1, 4);
	bool alike = g_rand_boolean(random);

	for (int i = 0; i < 3; i++) {
		add_disks(instance, 1, storage, storage * ratio);
		storage = alike ? storage : random_between(random, 1, 4);
	}
	add_random_objects(instance, random, 6,
			   total_load(instance) * random_between(random, 1, 7) / 5);
	return instance;
}

Test(scheme, is_within_epsilon_of_exhaustive_search)
{
	static const double epsilons[] = { 0.5, 0.1, 0.01 };
	g_autoptr(GRand) random = g_rand_new_with_seed(6);

	for (int round = 0; round < 300; round++) {
		g_autofree struct instance *instance = small_instance(random);
		uint64_t best = exhaustive_best(instance);

		for (size_t i = 0; i < G_N_ELEMENTS(epsilons); i++) {
			cr_assert_geq(served_by_table(instance, epsilons[i]),
				      (1 - epsilons[i]) * best);
			cr_assert_geq(served_by_scheme(instance, epsilons[i]),
				      (1 - epsilons[i]) * best);
		}
		cr_assert_eq(served_by_table(instance, 1e-12), best, "nothing is rounded here");
	}
}

Test(scheme, beats_the_window_on_its_worst_case)
{
	g_autofree struct instance *instance = instance_new();

	add_disks(instance, 3, 4, 60);
	add_objects(instance, 6, 10);
	add_objects(instance, 6, 19);
	auto_placement window = placement_window(&instance->problem);

	cr_assert_eq(window.served, 160);
	cr_assert_eq(served_by_table(instance, 0.05), 174);
	cr_assert_eq(served_by_scheme(instance, 0.05), 174);
}

Test(scheme, packs_small_objects_beside_large_ones_and_on_light_disks)
{
	g_autofree struct instance *instance = instance_new();

	add_disks(instance, 3, 3, 3000);
	add_objects(instance, 1, 2000);
	add_objects(instance, 8, 30);
	cr_assert_geq(served_by_table(instance, 0.1), 2239, "all but a part of a quantum");
}

Test(scheme, cuts_a_huge_object)
{
	g_autofree struct instance *instance = instance_new();

	add_disks(instance, 40, 1, 2);
	add_objects(instance, 1, 70);
	add_objects(instance, 9, 1);
	struct scheme_instance *rounded = scheme_instance_new(&instance->problem, 0.2);

	cr_assert_eq(scheme_piece(rounded, 0)->clients, 28);
	cr_assert_eq(rounded->pieces->len, 12);
	scheme_instance_free(rounded);
	cr_assert_eq(served_by_table(instance, 0.2), 75);
}

Test(scheme, cuts_a_huge_disk)
{
	g_autofree struct instance *instance = instance_new();

	add_disks(instance, 1, 1, 2);
	add_disks(instance, 1, 40, 80);
	add_objects(instance, 20, 1);
	add_objects(instance, 21, 3);
	struct scheme_instance *rounded = scheme_instance_new(&instance->problem, 0.2);

	cr_assert_eq(rounded->disk_count, 4);
	cr_assert_eq(scheme_type(rounded, 0)->storage, 18);
	scheme_instance_free(rounded);
	cr_assert_geq(served_by_table(instance, 0.2), 0.8 * 82);
}

Test(scheme, refuses_a_huge_table_and_names_an_epsilon_that_works)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(7);

	for (uint32_t storage = 2; storage <= 200; storage *= 10) {
		g_autofree struct instance *instance = instance_new();
		struct placement placement;

		add_disks(instance, 30, storage, 1000000);
		for (uint32_t i = 0; i < MIN(30 * storage, 1000); i++)
			add_objects(instance, 1, random_between(random, 1, 2000000 / storage));
		if (storage == 200) {
			cr_assert_gt(served_by_scheme(instance, 1e-4), 0,
				     "ample storage needs no table");
			continue;
		}
		cr_assert_eq(placement_scheme(&instance->problem, 1e-4, &placement), -E2BIG);
		cr_assert_gt(served_by_scheme(instance,
					      placement_feasible_epsilon(&instance->problem, 1e-4)),
			     0);
	}
}

Test(scheme, refuses_disks_of_different_ratios)
{
	g_autofree struct instance *instance = instance_new();
	struct placement placement;

	add_disks(instance, 1, 2, 10);
	add_disks(instance, 1, 3, 16);
	cr_assert_eq(placement_scheme(&instance->problem, 0.1, &placement), -EDOM);
}
