/* The construction. The requirements stand on a line. A unit's users fall into groups at the gaps
 * that are split, and each group gets a copy in its middle. */

#include <math.h>
#include <string.h>

#include "optimizer/copy_move/cost.h"
#include "optimizer/layout/order.h"
#include "optimizer/lists.h"
#include "optimizer/solve/methods.h"

/* A gap's grade is the leading bits of its worth as a float, so grades rise with worth. */
#define GRADE_SHIFT 17
#define GRADE_COUNT (1U << (31 - GRADE_SHIFT))

static uint16_t grade_of(double worth)
{
	float rounded = worth > 0 ? (float)worth : 0;
	uint32_t bits;

	memcpy(&bits, &rounded, sizeof(bits));
	return (uint16_t)MAX(bits >> GRADE_SHIFT, 1);
}

/* A gap is split after the wider ones around it, so it parts only the users between those: from
 * `low` up to `at`, and from there up to `high`. The split brings the unit closer to the lighter
 * part by about the gap. More users gain more, but less than in proportion, since their spans
 * have other reasons too. */
static double split_worth(const double *weight_before, double gap, uint32_t low, uint32_t at,
			  uint32_t high)
{
	double left = weight_before[at] - weight_before[low];
	double right = weight_before[high] - weight_before[at];
	double each = MIN(left / (at - low), right / (high - at));

	return gap * sqrt(each * left * right / (left + right));
}

/* Each unit's users are listed from left to right. Gives each that begins a new group the grade of
 * the gap before it, and leaves the others' at 0. Returns the number of copies. */
static uint32_t choose_splits(const struct problem *problem, const double *point,
			      const struct lists *users, uint16_t *grade, uint64_t size_limit,
			      const struct search *search)
{
	size_t most_users = (size_t)problem->requirement_count + 1;
	g_autofree uint64_t *size_by_grade = g_new0(uint64_t, GRADE_COUNT);
	g_autofree double *weight_before = g_new0(double, most_users);
	g_autofree double *gap = g_new(double, most_users); /* before each user */
	/* 0, and then a stack of the gaps that have not yet met a wider one. */
	g_autofree uint32_t *waiting = g_new0(uint32_t, most_users);
	uint64_t room = size_limit - layout_size_limit(problem, 1);
	uint32_t copies = problem->unit_count;
	uint32_t partial = GRADE_COUNT - 1; /* the best grade that does not fit as a whole */

	for (uint32_t unit = 0; unit < problem->unit_count && !search_stopped_at(search, unit);
	     unit++) {
		const uint32_t *user = users->item + users->first[unit];
		uint32_t count = lists_length(users, unit), size = problem->unit_size[unit];

		for (uint32_t i = 1, depth = 0; i <= count; i++) {
			weight_before[i] = weight_before[i - 1] + problem->weight[user[i - 1]];
			gap[i] = i < count ? point[user[i]] - point[user[i - 1]] : INFINITY;
			while (depth && gap[waiting[depth]] < gap[i]) {
				uint32_t at = waiting[depth--];
				double worth =
					split_worth(weight_before, gap[at], waiting[depth], at, i);

				grade[users->first[unit] + at] = grade_of(worth / size);
				size_by_grade[grade_of(worth / size)] += size;
			}
			waiting[++depth] = i;
		}
	}
	for (; partial && size_by_grade[partial] <= room; partial--)
		room -= size_by_grade[partial];
	for (uint32_t unit = 0; unit < problem->unit_count; unit++) {
		for (uint32_t i = users->first[unit]; i < users->first[unit + 1]; i++) {
			if (grade[i] && grade[i] == partial && problem->unit_size[unit] <= room)
				room -= problem->unit_size[unit];
			else if (grade[i] <= partial)
				grade[i] = 0;
			copies += grade[i] != 0;
		}
	}
	return copies;
}

/* Constructs for requirements at any points on a line, which `order` lists from left to right.
 * It frees the layout and puts the new one there, unless it is stopped. */
static void construct_at(struct layout *layout, const struct problem *problem,
			 const uint32_t *order, const double *point, uint64_t size_limit,
			 const struct search *search)
{
	g_auto(packed_lists) users = { 0 };

	if (!problem->requirement_count ||
	    !lists_invert(&users, problem->first, problem->units, problem->requirement_count,
			  problem->unit_count, order, search))
		return;

	g_autofree uint16_t *grade = g_new0(uint16_t, problem_reference_count(problem));
	uint32_t count = choose_splits(problem, point, &users, grade, size_limit, search);
	g_autofree double *middle = g_new(double, count);
	g_autofree uint32_t *unit_of = g_new(uint32_t, count);
	double last = point[order[problem->requirement_count - 1]];
	double beyond = last + fabs(last) + fabs(point[order[0]]) + 1; /* for units without users */

	/* Each group of users gets a copy, whose number takes their place in the unit's list. */
	for (uint32_t unit = 0, copy = 0; unit < problem->unit_count; unit++) {
		uint32_t i = users.first[unit], end = users.first[unit + 1];

		do {
			double moment = 0, weight = 0;

			for (; i < end && (weight == 0 || !grade[i]); i++) {
				moment += point[users.item[i]] * problem->weight[users.item[i]];
				weight += problem->weight[users.item[i]];
				users.item[i] = copy;
			}
			unit_of[copy] = unit;
			middle[copy++] = weight > 0 ? moment / weight : beyond;
		} while (i < end);
		if (search_stopped_at(search, unit))
			return;
	}

	g_autofree uint32_t *sorted = sorted_by_key(middle, count);
	g_autofree uint32_t *position = g_new(uint32_t, count);

	layout_free(layout);
	*layout = (struct layout){ count, g_new(uint32_t, count),
				   g_new(uint32_t, problem_reference_count(problem)) };
	for (uint32_t at = 0; at < count; at++) {
		position[sorted[at]] = at;
		layout->unit_at[at] = unit_of[sorted[at]];
	}
	/* Going through the requirements in order meets each unit's users in the order of its list.
	 */
	for (uint32_t rank = 0; rank < problem->requirement_count; rank++)
		for (uint32_t i = problem->first[order[rank]]; i < problem->first[order[rank] + 1];
		     i++)
			layout->copy_used[i] =
				position[users.item[users.first[problem->units[i]]++]];
}

struct layout construct_in_order(const struct problem *problem, const uint32_t *order,
				 uint64_t size_limit, const struct search *search)
{
	g_autofree double *point = g_new(double, problem->requirement_count);
	g_autofree uint32_t *first_touch = order_first_touch(problem);
	struct layout layout = layout_from_order(problem, first_touch);
	double offset = 0;

	for (uint32_t rank = 0; rank < problem->requirement_count; rank++) {
		double size = (double)problem_requirement_size(problem, order[rank]);

		point[order[rank]] = offset + size / 2;
		offset += size;
	}
	if (!search_stopped(search))
		construct_at(&layout, problem, order, point, size_limit, search);
	return layout;
}

/* Each requirement stands at the centre of its bytes; a shake shifts it by up to twice its span. */
void construct_again(const struct problem *problem, struct layout *layout, uint64_t size_limit,
		     uint64_t shake, const struct search *search)
{
	g_autofree uint64_t *offset = layout_offsets(problem, layout);
	g_autofree double *point = g_new(double, problem->requirement_count);

	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		double moment = 0;
		double size = 0;

		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++) {
			const uint64_t *start = &offset[layout->copy_used[i]];

			moment += (double)(start[1] - start[0]) * (double)(start[0] + start[1]) / 2;
			size += (double)(start[1] - start[0]);
		}
		point[r] = moment / size;
		if (shake) {
			struct ends ends = layout_ends(problem, layout, r);
			double shift = (double)scramble(scramble(shake) + r) * 0x1p-62 - 2;

			point[r] += shift * (double)(offset[ends.last + 1] - offset[ends.first]);
		}
	}

	g_autofree uint32_t *order = sorted_by_key(point, problem->requirement_count);

	construct_at(layout, problem, order, point, size_limit, search);
}
