/* When the approximation scheme needs its table, and whether it can afford it. */
#include "optimizer/placement/scheme.h"

#include <errno.h>
#include <math.h>

/* The share of the best that the window is known to lose at most: none if there is storage for
 * every object and for a split on every disk but the last (corollary 3.4), or else theorem
 * 3.5's. */
static double window_loss(const struct placement_problem *problem)
{
	uint32_t disk_count;
	g_autofree uint32_t *order = rank_disks(problem, &disk_count);
	uint64_t storage = 0, wanted = 0;

	for (uint32_t i = 0; i < disk_count; i++)
		storage += problem->disks[order[i]].storage;
	for (uint32_t i = 0; i < problem->object_count; i++)
		wanted += problem->demand[i] > 0;
	if (!disk_count || storage + 1 >= wanted + disk_count)
		return 0;
	return 1 / pow(1 + sqrt(problem->disks[order[0]].storage), 2);
}

static struct scheme_instance *affordable_instance(const struct placement_problem *problem,
						   double epsilon)
{
	struct scheme_instance *instance = scheme_instance_new(problem, epsilon);

	if (instance && !(scheme_table_steps(instance) <= SCHEME_MAX_STEPS))
		g_clear_pointer(&instance, scheme_instance_free);
	return instance;
}

/* The maximum flow wins back the load that was set aside and the clients that were rounded off. */
static struct placement pack_and_assign(const struct placement_problem *problem,
					const struct scheme_instance *instance)
{
	auto_placement packed = scheme_pack(instance);
	GArray *copies = g_array_new(FALSE, FALSE, sizeof(struct placement_copy));

	placement_assign(problem, &packed);
	return placement_from_copies(g_array_append_vals(copies, packed.copies, packed.copy_count));
}

int placement_scheme(const struct placement_problem *problem, double epsilon,
		     struct placement *placement)
{
	if (!(epsilon > 0 && epsilon < 1) || !placement_has_uniform_ratio(problem))
		return -EDOM;
	if (epsilon >= window_loss(problem)) {
		*placement = placement_window(problem);
		return 0;
	}
	struct scheme_instance *instance = affordable_instance(problem, epsilon);

	if (!instance)
		return -E2BIG;
	struct placement packed = pack_and_assign(problem, instance);
	struct placement window = placement_window(problem);

	*placement = packed.served >= window.served ? packed : window;
	placement_clear(packed.served >= window.served ? &window : &packed);
	scheme_instance_free(instance);
	return 0;
}

/* Up, to two significant digits. */
static double round_up(double number)
{
	double scale = pow(10, 1 - floor(log10(number)));

	return ceil(number * scale) / scale;
}

double placement_feasible_epsilon(const struct placement_problem *problem, double epsilon)
{
	static const double candidates[] = { 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2 };
	double loss = window_loss(problem);

	for (size_t i = 0; i < G_N_ELEMENTS(candidates) && candidates[i] < loss; i++) {
		struct scheme_instance *instance =
			candidates[i] < epsilon ? NULL
						: affordable_instance(problem, candidates[i]);

		if (instance) {
			scheme_instance_free(instance);
			return candidates[i];
		}
	}
	return round_up(fmax(loss, epsilon));
}
