/* A copy's siblings are the nearest other copies of its unit, one on each side. Its users can go to
 * either, at the cost of stretching their spans that far. */

#include <math.h>

#include "optimizer/copy_move/cost.h"
#include "optimizer/solve/methods.h"

enum fate { OPEN, KEPT, DROPPED };

struct siblings {
	uint32_t side[2]; /* NONE where there is none */
};

/* How far a copy lies outside a span; inside, it is negative. */
static double outside(const uint64_t *offset, struct ends ends, uint32_t copy)
{
	if (copy == NONE)
		return INFINITY;
	return MAX((double)offset[ends.first] - (double)offset[copy],
		   (double)offset[copy + 1] - (double)offset[ends.last + 1]);
}

static uint32_t nearer_sibling(const uint64_t *offset, struct ends ends, struct siblings siblings)
{
	return siblings.side[outside(offset, ends, siblings.side[1]) <
			     outside(offset, ends, siblings.side[0])];
}

/* Fills in, by copy, how much EST rises without it for each of its bytes. False if stopped. */
static bool weigh_losses(const struct problem *problem, const struct layout *layout,
			 const uint64_t *offset, const struct siblings *siblings, double *loss,
			 const struct search *search)
{
	g_autofree int64_t *rise = g_new0(int64_t, (size_t)layout->copy_count + 1);
	int64_t cover = 0;

	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		struct ends ends = layout_ends(problem, layout, r);

		if (search_stopped_at(search, r))
			return false;
		rise[ends.first] += problem->weight[r];
		rise[ends.last + 1] -= problem->weight[r];
		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++) {
			uint32_t copy = layout->copy_used[i];
			double stretch =
				outside(offset, ends, nearer_sibling(offset, ends, siblings[copy]));

			loss[copy] += MAX(stretch, 0) * problem->weight[r];
		}
	}
	for (uint32_t copy = 0; copy < layout->copy_count; copy++) {
		cover += rise[copy];
		loss[copy] = loss[copy] / problem->unit_size[layout->unit_at[copy]] - (double)cover;
	}
	return true;
}

void layout_thin(const struct problem *problem, struct layout *layout, uint64_t size_goal,
		 const struct search *search)
{
	uint32_t count = layout->copy_count;
	g_autofree uint64_t *offset = layout_offsets(problem, layout);
	g_autofree struct siblings *siblings = g_new(struct siblings, count);
	g_autofree uint32_t *latest = indexes_of_none(problem->unit_count);
	g_autofree double *loss = g_new0(double, count);
	g_autofree uint8_t *fate = g_new(uint8_t, count);
	uint64_t size = offset[count];

	for (uint32_t copy = 0; copy < count; copy++) {
		uint32_t before = latest[layout->unit_at[copy]];

		siblings[copy] = (struct siblings){ { before, NONE } };
		if (before != NONE)
			siblings[before].side[1] = copy;
		latest[layout->unit_at[copy]] = copy;
	}
	if (!weigh_losses(problem, layout, offset, siblings, loss, search))
		return;
	/* Losses differ by many orders of magnitude, and the sort has 32 bits. */
	for (uint32_t copy = 0; copy < count; copy++) {
		bool is_only = siblings[copy].side[0] == NONE && siblings[copy].side[1] == NONE;

		fate[copy] = is_only ? KEPT : OPEN;
		loss[copy] = is_only ? 0 : asinh(loss[copy]);
	}

	g_autofree uint32_t *order = sorted_by_key(loss, count);
	g_autofree uint32_t *position = g_new(uint32_t, count);

	/* The siblings of a dropped copy stay, so every unit keeps one. */
	for (uint32_t rank = 0; rank < count; rank++) {
		uint32_t copy = order[rank];

		if (fate[copy] != OPEN || (size <= size_goal && loss[copy] > 0))
			continue;
		fate[copy] = DROPPED;
		size -= problem->unit_size[layout->unit_at[copy]];
		for (int side = 0; side < 2; side++)
			if (siblings[copy].side[side] != NONE)
				fate[siblings[copy].side[side]] = KEPT;
	}
	layout->copy_count = 0;
	for (uint32_t copy = 0; copy < count; copy++) {
		position[copy] = layout->copy_count;
		if (fate[copy] != DROPPED)
			layout->unit_at[layout->copy_count++] = layout->unit_at[copy];
	}
	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		struct ends ends = layout_ends(problem, layout, r);

		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++) {
			uint32_t copy = layout->copy_used[i];

			if (fate[copy] == DROPPED)
				copy = nearer_sibling(offset, ends, siblings[copy]);
			layout->copy_used[i] = position[copy];
		}
	}
}
