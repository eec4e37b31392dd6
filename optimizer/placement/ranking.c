#include "optimizer/placement/ranking.h"

#include <stdlib.h>

int demand_compare(const void *a, const void *b)
{
	const struct demand *x = a, *y = b;

	return x->clients != y->clients ? COMPARE(x->clients, y->clients)
					: COMPARE(x->object, y->object);
}

static bool disk_is_usable(const struct placement_disk *disk)
{
	return disk->storage && disk->load;
}

struct demand *rank_demands(const struct placement_problem *problem, uint32_t *count)
{
	struct demand *demands = g_new(struct demand, (size_t)problem->object_count + 1);
	uint64_t storage = 0;
	uint32_t wanted = 0;

	for (uint32_t i = 0; i < problem->disk_count; i++)
		if (disk_is_usable(&problem->disks[i]))
			storage += problem->disks[i].storage;
	for (uint32_t i = 0; i < problem->object_count; i++)
		if (problem->demand[i])
			demands[wanted++] = (struct demand){ problem->demand[i], i };
	qsort(demands, wanted, sizeof(*demands), demand_compare);
	*count = (uint32_t)MIN(wanted, storage);
	memmove(demands, demands + (wanted - *count), *count * sizeof(*demands));
	return demands;
}

/* Whole parts first, so that the cross products fit in 64 bits. */
int disk_compare_ratio(const struct placement_disk *a, const struct placement_disk *b)
{
	if (a->load / a->storage != b->load / b->storage)
		return COMPARE(a->load / a->storage, b->load / b->storage);
	return COMPARE(a->load % a->storage * b->storage, b->load % b->storage * a->storage);
}

static int compare_disk_numbers(const void *a, const void *b, void *disks)
{
	const struct placement_disk *x = (struct placement_disk *)disks + *(const uint32_t *)a;
	const struct placement_disk *y = (struct placement_disk *)disks + *(const uint32_t *)b;
	int order = disk_compare_ratio(x, y);

	if (order)
		return order;
	return x->storage != y->storage ? COMPARE(x->storage, y->storage) : COMPARE(x, y);
}

uint32_t *rank_disks(const struct placement_problem *problem, uint32_t *count)
{
	uint32_t *order = g_new(uint32_t, (size_t)problem->disk_count + 1);

	*count = 0;
	for (uint32_t i = 0; i < problem->disk_count; i++)
		if (disk_is_usable(&problem->disks[i]))
			order[(*count)++] = i;
	qsort_r(order, *count, sizeof(*order), compare_disk_numbers, (void *)problem->disks);
	return order;
}

bool placement_has_uniform_ratio(const struct placement_problem *problem)
{
	uint32_t count;
	g_autofree uint32_t *order = rank_disks(problem, &count);

	return !count ||
	       !disk_compare_ratio(&problem->disks[order[0]], &problem->disks[order[count - 1]]);
}

static int compare_copies(const void *a, const void *b)
{
	const struct placement_copy *x = a, *y = b;

	return x->disk != y->disk ? COMPARE(x->disk, y->disk) : COMPARE(x->object, y->object);
}

struct placement placement_from_copies(GArray *copies)
{
	struct placement placement = { 0 };
	struct placement_copy *last = NULL;
	size_t count;

	g_array_sort(copies, compare_copies);
	placement.copies = g_array_steal(copies, &count);
	g_array_unref(copies);
	for (size_t i = 0; i < count; i++) {
		struct placement_copy copy = placement.copies[i];

		placement.served += copy.clients;
		if (last && !compare_copies(last, &copy)) {
			last->clients += copy.clients;
		} else if (copy.clients) {
			last = &placement.copies[placement.copy_count++];
			*last = copy;
		}
	}
	return placement;
}

void placement_clear(struct placement *placement)
{
	g_free(placement->copies);
	*placement = (struct placement){ 0 };
}
