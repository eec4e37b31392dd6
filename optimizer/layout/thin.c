/* A copy's siblings are the nearest other copies of its unit, one on each side. Its users can go to
 * either, at the cost of stretching their spans that far. */
#include "optimizer/layout/thin.h"

#include <math.h>

enum fate { OPEN, KEPT, DROPPED };

struct thinning {
	const struct problem *problem;
	struct layout *layout;
	const uint64_t *offset;
	uint32_t (*sibling)[2]; /* by copy; NONE where there is none */
	double *loss;		/* by copy: what EST gains without it, for each byte */
	uint8_t *fate;		/* by copy */
};

static void link_siblings(struct thinning *thinning)
{
	const struct layout *layout = thinning->layout;
	g_autofree uint32_t *seen = g_new0(uint32_t, thinning->problem->unit_count);

	for (uint32_t copy = 0; copy < layout->copy_count; copy++) {
		uint32_t before = seen[layout->unit_at[copy]] - 1;

		thinning->sibling[copy][0] = before;
		thinning->sibling[copy][1] = NONE;
		if (before != NONE)
			thinning->sibling[before][1] = copy;
		seen[layout->unit_at[copy]] = copy + 1;
	}
}

/* How far a copy lies outside a span; inside, it is negative. */
static double outside(const struct thinning *thinning, struct ends ends, uint32_t copy)
{
	const uint64_t *offset = thinning->offset;

	if (copy == NONE)
		return INFINITY;
	return MAX((double)offset[ends.first] - (double)offset[copy],
		   (double)offset[copy + 1] - (double)offset[ends.last + 1]);
}

static uint32_t nearer_sibling(const struct thinning *thinning, struct ends ends, uint32_t copy)
{
	const uint32_t *sibling = thinning->sibling[copy];

	return sibling[outside(thinning, ends, sibling[1]) < outside(thinning, ends, sibling[0])];
}

static bool weigh_losses(struct thinning *thinning, const struct search *search)
{
	const struct problem *problem = thinning->problem;
	const struct layout *layout = thinning->layout;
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
				outside(thinning, ends, nearer_sibling(thinning, ends, copy));

			thinning->loss[copy] += MAX(stretch, 0) * problem->weight[r];
		}
	}
	for (uint32_t copy = 0; copy < layout->copy_count; copy++) {
		cover += rise[copy];
		thinning->loss[copy] =
			thinning->loss[copy] / problem->unit_size[layout->unit_at[copy]] -
			(double)cover;
	}
	return true;
}

/* The siblings of a dropped copy stay, so every unit keeps one. */
static void choose_drops(struct thinning *thinning, uint64_t size_goal)
{
	const struct layout *layout = thinning->layout;
	uint64_t size = thinning->offset[layout->copy_count];

	/* Losses differ by many orders of magnitude, and the sort has 32 bits. */
	for (uint32_t copy = 0; copy < layout->copy_count; copy++) {
		bool only =
			thinning->sibling[copy][0] == NONE && thinning->sibling[copy][1] == NONE;

		thinning->fate[copy] = only ? KEPT : OPEN;
		thinning->loss[copy] = only ? 0 : asinh(thinning->loss[copy]);
	}

	g_autofree uint32_t *order = sorted_by_key(thinning->loss, layout->copy_count);

	for (uint32_t rank = 0; rank < layout->copy_count; rank++) {
		uint32_t copy = order[rank];

		if (thinning->fate[copy] != OPEN || (size <= size_goal && thinning->loss[copy] > 0))
			continue;
		thinning->fate[copy] = DROPPED;
		size -= thinning->problem->unit_size[layout->unit_at[copy]];
		for (int side = 0; side < 2; side++)
			if (thinning->sibling[copy][side] != NONE)
				thinning->fate[thinning->sibling[copy][side]] = KEPT;
	}
}

static void drop(struct thinning *thinning)
{
	const struct problem *problem = thinning->problem;
	struct layout *layout = thinning->layout;
	g_autofree uint32_t *position = g_new(uint32_t, layout->copy_count);
	uint32_t count = 0;

	for (uint32_t copy = 0; copy < layout->copy_count; copy++) {
		position[copy] = count;
		if (thinning->fate[copy] != DROPPED)
			layout->unit_at[count++] = layout->unit_at[copy];
	}
	layout->copy_count = count;
	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		struct ends ends = layout_ends(problem, layout, r);

		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++) {
			uint32_t copy = layout->copy_used[i];

			if (thinning->fate[copy] == DROPPED)
				copy = nearer_sibling(thinning, ends, copy);
			layout->copy_used[i] = position[copy];
		}
	}
}

void layout_thin(const struct problem *problem, struct layout *layout, uint64_t size_goal,
		 const struct search *search)
{
	g_autofree uint64_t *offset = layout_offsets(problem, layout);
	g_autofree void *sibling = g_new(uint32_t, 2 * (size_t)layout->copy_count);
	g_autofree double *loss = g_new0(double, layout->copy_count);
	g_autofree uint8_t *fate = g_new(uint8_t, layout->copy_count);
	struct thinning thinning = { problem, layout, offset, sibling, loss, fate };

	link_siblings(&thinning);
	if (!weigh_losses(&thinning, search))
		return;
	choose_drops(&thinning, size_goal);
	drop(&thinning);
}
