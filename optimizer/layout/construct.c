/* The construction. The requirements stand on a line. A unit's users fall into groups at the gaps
 * that are split, and each group gets a copy in its middle. */
#include "optimizer/layout/construct.h"

#include <math.h>
#include <string.h>

#include "optimizer/layout/lists.h"

/* A gap's grade is the leading bits of its worth as a float, so grades rise with worth. */
#define GRADE_SHIFT 17
#define GRADE_COUNT (1U << (31 - GRADE_SHIFT))

struct construction {
	const struct problem *problem;
	const double *point;
	struct lists users; /* from left to right */
	uint16_t *grade;    /* parallel to users.item: of the gap before that user, or 0 */
	double *middle;	    /* by copy */
	uint32_t *unit_of;  /* by copy */
	uint32_t copy_count;
	/* For one unit at a time: */
	double *weight_before; /* by user */
	uint32_t *waiting;     /* 0, then a stack of the gaps that have not yet met a wider one */
};

static uint16_t grade_of(double worth)
{
	float rounded = worth > 0 ? (float)worth : 0;
	uint32_t bits;

	memcpy(&bits, &rounded, sizeof(bits));
	return (uint16_t)MAX(bits >> GRADE_SHIFT, 1);
}

static double gap_before(const struct construction *construction, const uint32_t *user)
{
	return construction->point[user[0]] - construction->point[user[-1]];
}

/* A gap is split after the wider ones around it, so it parts only the users between those: from
 * `low` up to `at`, and from there up to `high`. The split brings the unit closer to the lighter
 * part by about the gap. More users gain more, but less than in proportion, since their spans
 * have other reasons too. */
static double split_worth(const struct construction *construction, const uint32_t *user,
			  uint32_t low, uint32_t at, uint32_t high)
{
	const double *weight_before = construction->weight_before;
	double left = weight_before[at] - weight_before[low];
	double right = weight_before[high] - weight_before[at];
	double each = MIN(left / (at - low), right / (high - at));

	return gap_before(construction, user + at) * sqrt(each * left * right / (left + right));
}

static void grade_gaps(struct construction *construction, uint32_t unit, uint64_t *size_by_grade)
{
	const struct problem *problem = construction->problem;
	const uint32_t *user = construction->users.item + construction->users.first[unit];
	uint16_t *grade = construction->grade + construction->users.first[unit];
	uint32_t count = lists_length(&construction->users, unit);
	uint32_t *waiting = construction->waiting;
	uint32_t depth = 0;

	for (uint32_t i = 0; i < count; i++)
		construction->weight_before[i + 1] =
			construction->weight_before[i] + problem->weight[user[i]];
	for (uint32_t i = 1; i <= count; i++) {
		double gap = i < count ? gap_before(construction, user + i) : INFINITY;

		while (depth && gap_before(construction, user + waiting[depth]) < gap) {
			uint32_t at = waiting[depth--];
			double worth = split_worth(construction, user, waiting[depth], at, i);

			grade[at] = grade_of(worth / problem->unit_size[unit]);
			size_by_grade[grade[at]] += problem->unit_size[unit];
		}
		waiting[++depth] = i;
	}
}

/* Clears the grade of each gap that stays whole, and returns the number of copies. */
static uint32_t choose_splits(struct construction *construction, uint64_t size_limit,
			      const struct search *search)
{
	const struct problem *problem = construction->problem;
	g_autofree uint64_t *size_by_grade = g_new0(uint64_t, GRADE_COUNT);
	g_autofree double *weight_before = g_new0(double, (size_t)problem->requirement_count + 1);
	g_autofree uint32_t *waiting = g_new0(uint32_t, (size_t)problem->requirement_count + 1);
	uint64_t room = size_limit - layout_size_limit(problem, 1);
	uint32_t copies = problem->unit_count;
	uint32_t partial = GRADE_COUNT - 1; /* the best grade that does not fit as a whole */

	construction->weight_before = weight_before;
	construction->waiting = waiting;
	for (uint32_t unit = 0; unit < problem->unit_count && !search_stopped_at(search, unit);
	     unit++)
		grade_gaps(construction, unit, size_by_grade);
	for (; partial && size_by_grade[partial] <= room; partial--)
		room -= size_by_grade[partial];
	for (uint32_t unit = 0; unit < problem->unit_count; unit++) {
		const uint32_t *first = &construction->users.first[unit];

		for (uint16_t *grade = construction->grade + first[0];
		     grade < construction->grade + first[1]; grade++) {
			if (*grade && *grade == partial && problem->unit_size[unit] <= room)
				room -= problem->unit_size[unit];
			else if (*grade <= partial)
				*grade = 0;
			copies += *grade != 0;
		}
	}
	return copies;
}

/* Turns the unit's users into the copies that they use. */
static void make_copies(struct construction *construction, uint32_t unit, double beyond)
{
	uint32_t *user = construction->users.item;
	uint32_t i = construction->users.first[unit];
	uint32_t end = construction->users.first[unit + 1];

	do {
		uint32_t copy = construction->copy_count++;
		double moment = 0;
		double weight = 0;

		for (; i < end && (weight == 0 || !construction->grade[i]); i++) {
			moment += construction->point[user[i]] *
				  construction->problem->weight[user[i]];
			weight += construction->problem->weight[user[i]];
			user[i] = copy;
		}
		construction->unit_of[copy] = unit;
		construction->middle[copy] = weight > 0 ? moment / weight : beyond;
	} while (i < end);
}

/* Going through the requirements in order meets each unit's users in the order of their list. */
static void write_layout(struct construction *construction, const uint32_t *order,
			 struct layout *layout)
{
	const struct problem *problem = construction->problem;
	uint32_t count = construction->copy_count;
	g_autofree uint32_t *sorted = sorted_by_key(construction->middle, count);
	g_autofree uint32_t *position = g_new(uint32_t, count);
	uint32_t *next_user = construction->users.first;

	layout->copy_count = count;
	layout->unit_at = g_new(uint32_t, count);
	layout->copy_used = g_new(uint32_t, problem_reference_count(problem));
	for (uint32_t at = 0; at < count; at++) {
		position[sorted[at]] = at;
		layout->unit_at[at] = construction->unit_of[sorted[at]];
	}
	for (uint32_t rank = 0; rank < problem->requirement_count; rank++)
		for (uint32_t i = problem->first[order[rank]]; i < problem->first[order[rank] + 1];
		     i++)
			layout->copy_used[i] =
				position[construction->users.item[next_user[problem->units[i]]++]];
}

bool construct_at(struct layout *layout, const struct problem *problem, const uint32_t *order,
		  const double *point, uint64_t size_limit, const struct search *search)
{
	struct construction construction = { .problem = problem, .point = point };

	if (!problem->requirement_count ||
	    !lists_of_users(&construction.users, problem, order, search))
		return false;

	g_autofree uint16_t *grade = g_new0(uint16_t, problem_reference_count(problem));

	construction.grade = grade;

	uint32_t copies = choose_splits(&construction, size_limit, search);
	g_autofree double *middle = g_new(double, copies);
	g_autofree uint32_t *unit_of = g_new(uint32_t, copies);
	double last = point[order[problem->requirement_count - 1]];
	double beyond = last + fabs(last) + fabs(point[order[0]]) + 1;
	bool stopped = false;

	construction.middle = middle;
	construction.unit_of = unit_of;
	for (uint32_t unit = 0; unit < problem->unit_count && !stopped; unit++) {
		make_copies(&construction, unit, beyond);
		stopped = search_stopped_at(search, unit);
	}
	if (!stopped)
		write_layout(&construction, order, layout);
	lists_clear(&construction.users);
	return !stopped;
}

struct layout construct_in_order(const struct problem *problem, const uint32_t *order,
				 uint64_t size_limit, const struct search *search)
{
	g_autofree double *point = g_new(double, problem->requirement_count);
	struct layout layout;
	double offset = 0;

	for (uint32_t rank = 0; rank < problem->requirement_count; rank++) {
		uint32_t r = order[rank];
		double size = 0;

		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++)
			size += problem->unit_size[problem->units[i]];
		point[r] = offset + size / 2;
		offset += size;
	}
	if (search_stopped(search) ||
	    !construct_at(&layout, problem, order, point, size_limit, search))
		return layout_as_touched(problem);
	return layout;
}

struct layout layout_as_touched(const struct problem *problem)
{
	g_autofree uint32_t *order = order_first_touch(problem);

	return layout_from_order(problem, order);
}

struct layout layout_construct(const struct problem *problem, const uint32_t *requirement_order,
			       double redundancy, const struct search *search)
{
	return construct_in_order(problem, requirement_order,
				  layout_size_limit(problem, redundancy), search);
}
