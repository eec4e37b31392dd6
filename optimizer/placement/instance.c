#include "optimizer/placement/scheme.h"

#include <math.h>

static uint64_t share_of(double fraction, uint64_t whole)
{
	return (uint64_t)((long double)fraction * (long double)whole);
}

/* The epsilon that, lost `steps` times over, loses `total`. */
static double epsilon_for_step(double total, int steps)
{
	return -expm1(log1p(-total) / steps);
}

static void add_disk(struct scheme_instance *instance, uint32_t disk, uint32_t storage,
		     uint64_t load)
{
	uint32_t i = 0;

	while (i < instance->types->len && scheme_type(instance, i)->storage > storage)
		i++;
	if (i == instance->types->len || scheme_type(instance, i)->storage != storage) {
		struct scheme_type type = { .storage = storage,
					    .load = load,
					    .disks = g_array_new(FALSE, FALSE, sizeof(disk)) };

		g_array_insert_val(instance->types, i, type);
	}
	g_array_append_val(scheme_type(instance, i)->disks, disk);
	instance->disk_count++;
}

/* Cuts the disks that are far larger than the smallest into parts that are still large enough for
 * the window to lose at most `epsilon` on them. Returns whether it cut any. */
static bool add_bounded_disks(struct scheme_instance *instance,
			      const struct placement_problem *problem, const uint32_t *order,
			      uint32_t count, double epsilon)
{
	const struct placement_disk *smallest = &problem->disks[order[0]];
	double enough_storage = pow(1 / sqrt(epsilon) - 1, 2);
	uint32_t multiple =
		(uint32_t)CLAMP(ceil(enough_storage / smallest->storage), 1, SCHEME_MAX_STORAGE);
	uint32_t part = multiple * smallest->storage;

	for (uint32_t i = 0; i < count; i++) {
		struct placement_disk rest = problem->disks[order[i]];

		while (rest.storage > 2 * part) {
			add_disk(instance, order[i], part, multiple * smallest->load);
			rest.storage -= part;
			rest.load -= multiple * smallest->load;
		}
		add_disk(instance, order[i], rest.storage, rest.load);
	}
	return instance->disk_count > count;
}

static int descending_demand(const void *a, const void *b)
{
	return demand_compare(b, a);
}

/* Cuts the objects that are worth more than 1 / epsilon disks. */
static void add_bounded_pieces(struct scheme_instance *instance,
			       const struct placement_problem *problem, double epsilon)
{
	uint32_t count;
	g_autofree struct demand *demands = rank_demands(problem, &count);
	uint64_t total_load = 0;

	for (uint32_t i = 0; i < instance->types->len; i++)
		total_load += scheme_type(instance, i)->load * scheme_type(instance, i)->disks->len;
	long double bound = ceill((long double)scheme_type(instance, 0)->load / epsilon);
	uint64_t most_clients = bound < (long double)total_load ? (uint64_t)bound : total_load;

	for (uint32_t i = 0; i < count; i++) {
		for (uint64_t left = MIN(demands[i].clients, total_load); left;) {
			struct demand piece = { MIN(left, most_clients), demands[i].object };

			g_array_append_val(instance->pieces, piece);
			left -= piece.clients;
		}
	}
	g_array_sort(instance->pieces, descending_demand);
	g_array_set_size(instance->pieces, MIN(instance->pieces->len, instance->storage));
}

static void round_instance(struct scheme_instance *instance, double epsilon)
{
	const struct scheme_type *largest = scheme_type(instance, 0);
	uint64_t small_clients = share_of(epsilon, largest->load) / largest->storage;
	long double ratio = (long double)largest->load / largest->storage;

	instance->quantum = (uint64_t)fmaxl(1, ceill(ratio * epsilon * epsilon));
	instance->light_clients =
		MIN(share_of(epsilon, largest->load), largest->load / largest->storage);
	while (instance->large_count < instance->pieces->len &&
	       scheme_piece(instance, instance->large_count)->clients > small_clients)
		instance->large_count++;
	for (uint32_t i = 0; i < instance->types->len; i++) {
		struct scheme_type *type = &g_array_index(instance->types, struct scheme_type, i);
		uint64_t reserved =
			MAX(share_of(epsilon, type->load), small_clients * type->storage);

		type->quanta = (type->load - reserved) / instance->quantum;
	}
}

struct scheme_instance *scheme_instance_new(const struct placement_problem *problem, double epsilon)
{
	uint32_t count;
	g_autofree uint32_t *order = rank_disks(problem, &count);
	uint64_t storage = 0;

	for (uint32_t i = 0; i < count; i++)
		storage += problem->disks[order[i]].storage;
	if (storage > SCHEME_MAX_STORAGE)
		return NULL;
	struct scheme_instance *instance = g_new0(struct scheme_instance, 1);

	instance->storage = (uint32_t)storage;
	instance->types = g_array_new(FALSE, FALSE, sizeof(struct scheme_type));
	instance->pieces = g_array_new(FALSE, FALSE, sizeof(struct demand));

	/* Bounding the objects, setting load aside and rounding each lose; so does cutting
	 * disks. */
	bool cut = add_bounded_disks(instance, problem, order, count, epsilon_for_step(epsilon, 4));
	double step = fmin(epsilon_for_step(epsilon, cut ? 4 : 3),
			   1.0 / scheme_type(instance, 0)->storage);

	add_bounded_pieces(instance, problem, step);
	round_instance(instance, step);
	return instance;
}

void scheme_instance_free(struct scheme_instance *instance)
{
	for (uint32_t i = 0; i < instance->types->len; i++)
		g_array_unref(scheme_type(instance, i)->disks);
	g_array_unref(instance->types);
	g_array_unref(instance->pieces);
	g_free(instance);
}
