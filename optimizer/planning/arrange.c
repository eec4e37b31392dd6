#include "optimizer/planning/arrange.h"

#include <math.h>

#include "optimizer/planning/chain.h"
#include "optimizer/planning/episodes.h"
#include "optimizer/planning/selection.h"

enum {
	/* Weights become integers, with this many steps to a visit. */
	WEIGHT_SCALE = 64,
	MAX_WEIGHT = 65535,
	/* A requirement is posed with its likeliest successors, since they are fetched together:
	 * for this many seeks' worth of transfer, unless that makes the problem too large. */
	JOINED_SEEKS = 16,
	MAX_JOINED = 6,
	MAX_READS_TO_JOIN = 1000000,
	MIN_SEEK_BYTES = 64 << 10,
	MAX_SEEK_BYTES = 16 << 20,
};

struct arranger {
	const struct workload *workload;
	const struct search *search;
	uint32_t seek_bytes;
	bool *taken;
	GArray *read_units; /* those of them that are the problem's units */
	uint64_t read_bytes, unread_bytes;
	GArray *sizes, *weights, *first, *units;
	struct problem problem;
	uint32_t *orders[ARRANGEMENT_COUNT]; /* each serves every redundancy */
};

const char *arrangement_name(enum arrangement arrangement)
{
	static const char *const names[ARRANGEMENT_COUNT] = {
		[ARRANGE_CHAINS] = "chains",	       [ARRANGE_DATASET_ORDER] = "dataset order",
		[ARRANGE_FIRST_TOUCH] = "first touch", [ARRANGE_BISECTION] = "bisection",
		[ARRANGE_AMONG_USERS] = "among users",
	};

	return names[arrangement];
}

struct posing {
	uint32_t *number;  /* each unit's in the problem, or NONE */
	uint32_t *seen_in; /* the last requirement that it was added for, plus 1 */
	int most_joined;
};

static uint64_t add_units(struct arranger *arranger, const struct posing *posing, uint32_t of,
			  uint32_t to)
{
	const struct workload *workload = arranger->workload;
	uint64_t bytes = 0;

	for (uint32_t i = workload->first_read[of]; i < workload->first_read[of + 1]; i++) {
		uint32_t unit = workload->reads[i];

		if (posing->number[unit] != NONE && posing->seen_in[unit] != to + 1)
			g_array_append_val(arranger->units, posing->number[unit]);
		posing->seen_in[unit] = to + 1;
		bytes += workload->units[unit].size_bytes;
	}
	return bytes;
}

static void add_requirement(struct arranger *arranger, const struct posing *posing, uint32_t r)
{
	const struct workload *workload = arranger->workload;
	uint32_t weight = (uint32_t)CLAMP(workload->weight[r] * WEIGHT_SCALE, 1, MAX_WEIGHT);
	uint32_t before = arranger->units->len, next = r;
	uint64_t bytes = 0;

	for (int joined = 0; joined < posing->most_joined && next != NONE &&
			     bytes < (uint64_t)JOINED_SEEKS * arranger->seek_bytes;
	     joined++, next = workload_likeliest_successor(workload, next))
		bytes += add_units(arranger, posing, next, r);
	if (arranger->units->len == before)
		return;
	g_array_append_val(arranger->weights, weight);
	g_array_append_val(arranger->first, arranger->units->len);
}

static void number_units(struct arranger *arranger, uint32_t *number)
{
	const struct workload *workload = arranger->workload;

	for (uint32_t u = 0; u < workload->unit_count; u++) {
		uint32_t size_bytes = workload->units[u].size_bytes;

		number[u] = NONE;
		if (arranger->taken[u] && workload_unit_is_read(workload, u)) {
			number[u] = arranger->read_units->len;
			g_array_append_val(arranger->read_units, u);
			g_array_append_val(arranger->sizes, size_bytes);
			arranger->read_bytes += size_bytes;
		} else if (arranger->taken[u]) {
			arranger->unread_bytes += size_bytes;
		}
	}
}

static void pose_problem(struct arranger *arranger)
{
	const struct workload *workload = arranger->workload;
	g_autofree uint32_t *number = g_new(uint32_t, workload->unit_count);
	g_autofree uint32_t *seen_in = g_new0(uint32_t, workload->unit_count);
	bool is_large = workload->first_read[workload->requirement_count] > MAX_READS_TO_JOIN;
	struct posing posing = { number, seen_in, is_large ? 1 : MAX_JOINED };

	number_units(arranger, number);
	g_array_append_val(arranger->first, arranger->units->len);
	for (uint32_t r = 0; r < workload->requirement_count; r++)
		add_requirement(arranger, &posing, r);
	arranger->problem = (struct problem){
		.unit_count = arranger->sizes->len,
		.requirement_count = arranger->weights->len,
		.unit_size = (const uint32_t *)arranger->sizes->data,
		.weight = (const uint32_t *)arranger->weights->data,
		.first = (const uint32_t *)arranger->first->data,
		.units = (const uint32_t *)arranger->units->data,
	};
}

static GArray *new_list(void)
{
	return g_array_new(FALSE, FALSE, sizeof(uint32_t));
}

struct arranger *arranger_new(const struct workload *workload, const bool *stored,
			      uint64_t room_bytes, double seek_bytes, const struct search *search)
{
	struct arranger *arranger = g_new(struct arranger, 1);

	*arranger = (struct arranger){
		.workload = workload,
		.search = search,
		.seek_bytes = (uint32_t)CLAMP(seek_bytes, MIN_SEEK_BYTES, MAX_SEEK_BYTES),
		.taken = select_units(workload, stored, room_bytes),
		.read_units = new_list(),
		.sizes = new_list(),
		.weights = new_list(),
		.first = new_list(),
		.units = new_list(),
	};
	pose_problem(arranger);
	return arranger;
}

void arranger_free(struct arranger *arranger)
{
	g_array_unref(arranger->read_units);
	g_array_unref(arranger->sizes);
	g_array_unref(arranger->weights);
	g_array_unref(arranger->first);
	g_array_unref(arranger->units);
	for (int i = 0; i < ARRANGEMENT_COUNT; i++)
		g_free(arranger->orders[i]);
	g_free(arranger->taken);
	g_free(arranger);
}

uint64_t arranger_read_bytes(const struct arranger *arranger)
{
	return arranger->read_bytes;
}

uint64_t arranger_unique_bytes(const struct arranger *arranger)
{
	return arranger->read_bytes + arranger->unread_bytes;
}

/* Of the requirements for ARRANGE_AMONG_USERS, and of the units for the rest. */
static uint32_t *find_order(const struct arranger *arranger, enum arrangement arrangement)
{
	const struct problem *problem = &arranger->problem;

	switch (arrangement) {
	case ARRANGE_CHAINS:
		return order_by_chaining(problem, arranger->seek_bytes, arranger->search);
	case ARRANGE_FIRST_TOUCH:
		return order_first_touch(problem);
	case ARRANGE_BISECTION:
		return order_by_bisection(problem, arranger->search);
	case ARRANGE_AMONG_USERS:
		return order_requirements(problem, arranger->search);
	default:
		return order_numerical(problem);
	}
}

static struct layout solve(struct arranger *arranger, enum arrangement arrangement,
			   uint64_t copy_bytes)
{
	const struct problem *problem = &arranger->problem;
	/* Half a byte less, so that rounding cannot break the bound. */
	double redundancy = fmax(1, 1 + ((double)copy_bytes - 0.5) / (double)arranger->read_bytes);

	if (!arranger->orders[arrangement])
		arranger->orders[arrangement] = find_order(arranger, arrangement);
	const uint32_t *order = arranger->orders[arrangement];
	struct layout layout =
		arrangement == ARRANGE_AMONG_USERS
			? layout_construct(problem, order, redundancy, arranger->search)
			: layout_from_order(problem, order);

	if (arrangement >= ARRANGE_BISECTION)
		layout_refine(problem, &layout, redundancy, EFFORT_QUICK, arranger->search);
	return layout;
}

/* Appends a unit, and after its first copy the unread units that follow it in its file. */
static void append_with_gap(const struct arranger *arranger, uint32_t unit, bool *is_placed,
			    GArray *units)
{
	const struct workload *workload = arranger->workload;

	do {
		g_array_append_val(units, unit);
		is_placed[unit++] = true;
	} while (unit < workload->unit_count && arranger->taken[unit] && !is_placed[unit] &&
		 !workload_unit_is_read(workload, unit) &&
		 workload_units_adjoin(workload, unit - 1, unit));
}

GArray *arranger_run(struct arranger *arranger, enum arrangement arrangement, uint64_t copy_bytes)
{
	const uint32_t *read = (const uint32_t *)arranger->read_units->data;
	g_autofree bool *is_placed = g_new0(bool, arranger->workload->unit_count);
	GArray *units = new_list();

	if (arranger->problem.unit_count) {
		struct layout layout = solve(arranger, arrangement, copy_bytes);

		for (uint32_t i = 0; i < layout.copy_count; i++)
			append_with_gap(arranger, read[layout.unit_at[i]], is_placed, units);
		layout_free(&layout);
	}
	if (arrangement < ARRANGE_BISECTION && copy_bytes)
		episodes_append(arranger->workload, arranger->taken, copy_bytes,
				arranger->seek_bytes, arranger->search->stop, units);
	for (uint32_t unit = 0; unit < arranger->workload->unit_count; unit++)
		if (arranger->taken[unit] && !is_placed[unit])
			g_array_append_val(units, unit);
	return units;
}
