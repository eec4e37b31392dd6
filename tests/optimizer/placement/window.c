#include <criterion/criterion.h>
#include <math.h>

#include "optimizer/placement/ranking.h"
#include "tests/optimizer/placement/instances.h"

static uint64_t served_by_window(const struct instance *instance)
{
	auto_placement placement = placement_window(&instance->problem);

	assert_valid(instance, &placement);
	return placement.served;
}

static double guaranteed_share(uint32_t least_storage)
{
	return 1 - 1 / pow(1 + sqrt(least_storage), 2);
}

/* Disks of one ratio, alike in a third of the cases. */
static struct instance *random_disks(GRand *random, uint32_t *least_storage)
{
	struct instance *instance = instance_new();
	uint32_t count = random_between(random, 1, 8), ratio = random_between(random, 1, 200);
	uint32_t spread = 3 * random_between(random, 0, 2);

	*least_storage = random_between(random, 1, 6);
	for (uint32_t i = 0; i < count; i++) {
		uint32_t storage = *least_storage + (i ? random_between(random, 0, spread) : 0);

		add_disks(instance, 1, storage, (uint64_t)storage * ratio);
	}
	return instance;
}

Test(window, serves_all_of_figure_1)
{
	static const uint64_t demand[] = { 130, 90, 40, 30, 25, 25, 25, 22, 13 };
	g_autofree struct instance *instance = instance_new();

	add_disks(instance, 4, 3, 100);
	for (size_t i = 0; i < G_N_ELEMENTS(demand); i++)
		add_objects(instance, 1, demand[i]);
	auto_placement placement = placement_window(&instance->problem);

	assert_valid(instance, &placement);
	cr_assert_eq(placement.served, 400);
	for (uint32_t i = 0; i < 3; i++) {
		cr_assert_eq(placement.copies[i].disk, 0);
		cr_assert_eq(placement.copies[i].object, i + 1, "the first disk has B, C and D");
		cr_assert_eq(placement.copies[i].clients, i == 1 ? 40 : 30);
	}
}

Test(window, meets_the_bound_exactly_where_no_placement_does_better)
{
	for (uint32_t root = 1; root <= 6; root++) {
		g_autofree struct instance *instance = instance_new();
		uint32_t k = root * root;

		add_disks(instance, 1 + root, k, k + root);
		add_objects(instance, root, 2 + root);
		add_objects(instance, (k - 1) * (1 + root) + 1, 1);
		cr_assert_eq(total_demand(instance), total_load(instance));
		cr_assert_eq(served_by_window(instance), total_demand(instance) - root);
	}
}

Test(window, meets_the_bound_where_storage_is_not_a_square)
{
	static const uint32_t cases[][3] = { { 2, 3, 5 }, { 3, 5, 8 }, { 5, 7, 10 } };

	for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
		g_autofree struct instance *instance = instance_new();
		uint32_t k = cases[i][0], p = cases[i][1], q = cases[i][2], large = k * q - k * p;

		add_disks(instance, large + p, k, k * q);
		add_objects(instance, large, large + 2 * p);
		add_objects(instance, large * (k - 1) + p * k, p);
		cr_assert_eq(served_by_window(instance), k * q * large + k * p * p);
	}
}

Test(window, loses_its_whole_bound_where_all_could_be_served)
{
	for (uint32_t root = 2; root <= 6; root++) {
		g_autofree struct instance *instance = instance_new();
		uint64_t k = root * root, x = 1000000;

		add_disks(instance, root + 1, k, (k + root) * x);
		add_objects(instance, (k - root) * (root + 1), x);
		add_objects(instance, root * (root + 1), 2 * x - 1);
		uint64_t served = served_by_window(instance);

		cr_assert_eq(served, root * (k + root) * x + k * x);
		cr_assert_float_eq((double)served / total_demand(instance), guaranteed_share(k),
				   1e-5);
	}
}

Test(window, keeps_its_bound_on_random_instances)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	int short_of_all = 0;

	for (int i = 0; i < 2000; i++) {
		uint32_t least;
		g_autofree struct instance *instance = random_disks(random, &least);

		add_random_objects(instance, random, total_storage(instance), total_load(instance));
		uint64_t served = served_by_window(instance);

		cr_assert_geq(served + 1e-6, guaranteed_share(least) * total_demand(instance));
		short_of_all += served < total_demand(instance);
	}
	cr_assert_gt(short_of_all, 100, "the instances are too easy");
}

Test(window, fills_demand_or_load_given_storage_for_a_split_on_each_disk)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(2);

	for (int i = 0; i < 2000; i++) {
		uint32_t least;
		g_autofree struct instance *instance = random_disks(random, &least);
		uint32_t objects = total_storage(instance) + 1 - instance->problem.disk_count;

		add_random_objects(instance, random, objects,
				   total_load(instance) * (9 + i % 3) / 10);
		cr_assert_eq(served_by_window(instance),
			     MIN(total_demand(instance), total_load(instance)));
	}
}

Test(window, assigns_as_well_as_a_maximum_flow)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(3);

	for (int i = 0; i < 2000; i++) {
		uint32_t least;
		g_autofree struct instance *instance = random_disks(random, &least);

		add_random_objects(instance, random, total_storage(instance), total_load(instance));
		auto_placement placement = placement_window(&instance->problem);
		uint64_t served = placement.served;

		placement_assign(&instance->problem, &placement);
		cr_assert_eq(placement.served, served);
	}
}

/* The algorithm as it is defined, with every disk starting from the head of the list. */
static struct placement plain_window(const struct placement_problem *problem)
{
	uint32_t disk_count, count;
	g_autofree uint32_t *order = rank_disks(problem, &disk_count);
	g_autofree struct demand *list = rank_demands(problem, &count);
	GArray *copies = g_array_new(FALSE, FALSE, sizeof(struct placement_copy));

	for (uint32_t i = 0; i < disk_count; i++) {
		struct placement_disk disk = problem->disks[order[i]];
		uint32_t left = 0, right = 0;

		qsort(list, count, sizeof(*list), demand_compare);
		while (left < count && !list[left].clients)
			right = ++left;
		for (uint64_t sum = 0; sum < disk.load && right < count;) {
			if (right - left == disk.storage)
				sum -= list[left++].clients;
			sum += list[right++].clients;
		}
		for (; left < right; left++) {
			struct placement_copy copy = { order[i], list[left].object,
						       MIN(list[left].clients, disk.load) };

			g_array_append_val(copies, copy);
			list[left].clients -= copy.clients;
			disk.load -= copy.clients;
		}
	}
	return placement_from_copies(copies);
}

Test(window, equals_its_definition_on_any_mix_of_disks)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(4);

	for (int i = 0; i < 3000; i++) {
		uint32_t least;
		g_autofree struct instance *instance = random_disks(random, &least);

		for (int odd = i % 6; odd; odd--)
			add_disks(instance, 1, random_between(random, 0, 9),
				  random_between(random, 0, 50) * 20);
		add_random_objects(instance, random, random_between(random, 1, 80),
				   total_load(instance) * random_between(random, 1, 8) / 4);
		auto_placement fast = placement_window(&instance->problem);
		auto_placement plain = plain_window(&instance->problem);

		assert_valid(instance, &fast);
		cr_assert_eq(fast.copy_count, plain.copy_count);
		for (uint32_t j = 0; j < fast.copy_count; j++)
			cr_assert(!memcmp(&fast.copies[j], &plain.copies[j], sizeof(*fast.copies)));
	}
}

Test(window, takes_empty_and_huge_problems)
{
	g_autofree struct instance *instance = instance_new();

	cr_assert_eq(served_by_window(instance), 0);
	add_objects(instance, 3, INT64_MAX / 3);
	cr_assert_eq(served_by_window(instance), 0);
	add_disks(instance, 2, UINT32_MAX, INT64_MAX / 2);
	cr_assert_eq(served_by_window(instance), total_demand(instance));
}
