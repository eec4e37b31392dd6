#include "optimizer/layout/order.h"

#include <math.h>

#include "optimizer/layout/hypergraph.h"

/* Some vertices of a hypergraph, and their stretch of the order. */
struct part {
	const struct hypergraph *whole;
	uint32_t *map;	   /* by vertex of the whole: its index in `members`, or OUTSIDE() */
	uint32_t *members; /* are rearranged in place */
	uint32_t count;
};

/* Bisects the part, and orders each half in the same way. It frees the map. */
static void order_part(void *argument, const struct search *search)
{
	struct part *part = argument;
	g_autofree uint32_t *map = part->map;
	g_autofree uint8_t *side_of = g_new0(uint8_t, part->count);
	uint32_t *members = part->members;
	struct hypergraph graph;
	struct part half[2];

	if (part->count < 2 ||
	    !hypergraph_map(&graph, part->whole, map, part->count, INFINITY, search))
		return;
	if (hypergraph_bisect(&graph, side_of, search)) {
		g_autofree uint32_t *before = g_memdup2(members, part->count * sizeof(*members));

		for (enum side side = LEFT; side <= RIGHT; side++) {
			half[side] =
				(struct part){ &graph, g_new(uint32_t, part->count), members, 0 };
			for (uint32_t vertex = 0; vertex < part->count; vertex++) {
				half[side].map[vertex] =
					side_of[vertex] == side ? half[side].count : OUTSIDE(!side);
				if (side_of[vertex] == side)
					members[half[side].count++] = before[vertex];
			}
			members += half[side].count;
		}
		/* With one side empty, the recursion would not end. */
		if (!half[LEFT].count || !half[RIGHT].count)
			half[LEFT].count = half[RIGHT].count = 0;
		search_both(search, order_part, &half[LEFT], &half[RIGHT]);
	}
	hypergraph_destroy(&graph);
}

/* Orders the first `count` members, which are vertices of a hypergraph that has only pins. */
static void order_vertices(const struct hypergraph *outline, uint32_t *members, uint32_t count,
			   const struct search *search)
{
	uint32_t *map = g_new(uint32_t, outline->vertex_count);

	for (uint32_t rank = 0; rank < outline->vertex_count; rank++)
		map[members[rank]] = rank < count ? rank : OUTSIDE(RIGHT);
	order_part(&(struct part){ outline, map, members, count }, search);
}

static double *as_reals(const uint32_t *numbers, uint32_t count)
{
	double *reals = g_new(double, count);

	for (uint32_t i = 0; i < count; i++)
		reals[i] = numbers[i];
	return reals;
}

uint32_t *order_numerical(const struct problem *problem)
{
	g_autofree bool *used = g_new0(bool, problem->unit_count);
	uint32_t *order = g_new0(uint32_t, problem->unit_count);
	uint32_t count = 0;

	for (uint32_t i = 0; i < problem_reference_count(problem); i++)
		used[problem->units[i]] = true;
	for (int wanted = true; wanted >= false; wanted--)
		for (uint32_t unit = 0; unit < problem->unit_count; unit++)
			if (used[unit] == wanted)
				order[count++] = unit;
	return order;
}

uint32_t *order_first_touch(const struct problem *problem)
{
	g_autofree bool *touched = g_new0(bool, problem->unit_count);
	uint32_t *order = order_numerical(problem); /* for the units in no requirement */

	for (uint32_t i = 0, count = 0; i < problem_reference_count(problem); i++) {
		if (!touched[problem->units[i]])
			order[count++] = problem->units[i];
		touched[problem->units[i]] = true;
	}
	return order;
}

uint32_t *order_by_bisection(const struct problem *problem, const struct search *search)
{
	g_autofree double *size = as_reals(problem->unit_size, problem->unit_count);
	g_autofree double *weight = as_reals(problem->weight, problem->requirement_count);
	uint32_t *order = order_first_touch(problem), used_count = 0;
	const struct hypergraph outline = {
		.vertex_count = problem->unit_count,
		.net_count = problem->requirement_count,
		.vertex_weight = size,
		.net_weight = weight,
		.pins = { (uint32_t *)problem->first, (uint32_t *)problem->units },
	};

	/* The units that are read come first in that order, each where it is first met. */
	for (uint32_t i = 0; i < problem_reference_count(problem); i++)
		used_count +=
			used_count < problem->unit_count && problem->units[i] == order[used_count];
	order_vertices(&outline, order, used_count, search);
	return order;
}

uint32_t *order_requirements(const struct problem *problem, const struct search *search)
{
	uint32_t *order = numbers_below(problem->requirement_count);
	g_auto(packed_lists) users = { 0 };

	if (!lists_invert(&users, problem->first, problem->units, problem->requirement_count,
			  problem->unit_count, NULL, search))
		return order;

	g_autofree double *size = as_reals(problem->unit_size, problem->unit_count);
	g_autofree double *share = g_new0(double, problem->requirement_count);
	const struct hypergraph outline = {
		.vertex_count = problem->requirement_count,
		.net_count = problem->unit_count,
		.nets_split = true,
		.vertex_weight = share,
		.net_weight = size,
		.pins = users,
	};

	for (uint32_t r = 0; r < problem->requirement_count; r++)
		share[r] = (double)problem_requirement_size(problem, r);
	order_vertices(&outline, order, problem->requirement_count, search);
	return order;
}
