#include <criterion/criterion.h>

#include "tests/optimizer/placement/instances.h"

Test(assignment, equals_the_smallest_cut)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(5);

	for (int round = 0; round < 2000; round++) {
		g_autofree struct instance *instance = instance_new();
		uint32_t disks = random_between(random, 1, 7),
			 objects = random_between(random, 1, 12);
		auto_placement placement = { .copies = g_new(struct placement_copy,
							     disks * objects) };
		uint32_t disks_of[12] = { 0 };

		for (uint32_t i = 0; i < disks; i++)
			add_disks(instance, 1, objects, random_between(random, 0, 9) * 7);
		add_random_objects(instance, random, objects, total_load(instance));
		for (uint32_t i = 0; i < objects * disks; i++) {
			if (random_between(random, 0, 2))
				continue;
			disks_of[i / disks] |= 1U << i % disks;
			placement.copies[placement.copy_count++] =
				(struct placement_copy){ i % disks, i / disks, 99 };
		}
		placement_assign(&instance->problem, &placement);
		assert_valid(instance, &placement);
		cr_assert_eq(placement.served, smallest_cut(instance, disks_of));
	}
}

/* Each object's first choice is the next one's only hope, so the last path crosses every disk. */
Test(assignment, follows_a_path_through_all_disks)
{
	enum { COUNT = 100000 };
	g_autofree struct placement_disk *disks = g_new0(struct placement_disk, COUNT + 1);
	g_autofree uint64_t *demand = g_new(uint64_t, COUNT);
	struct placement_problem problem = { COUNT + 1, COUNT, disks, demand };
	auto_placement placement = { .copies = g_new(struct placement_copy, 2 * COUNT) };

	for (uint32_t i = 0; i < COUNT; i++) {
		disks[i] = (struct placement_disk){ 2, 5 };
		demand[i] = 5;
		placement.copies[placement.copy_count++] = (struct placement_copy){ i + 1, i, 0 };
		placement.copies[placement.copy_count++] = (struct placement_copy){ i, i, 0 };
	}
	placement_assign(&problem, &placement);
	cr_assert_eq(placement.served, 5 * COUNT);
}
