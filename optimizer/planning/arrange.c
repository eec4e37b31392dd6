#include "optimizer/planning/arrange.h"

#include <math.h>

#include "optimizer/planning/knob.h"
#include "optimizer/planning/runs.h"
#include "optimizer/planning/units.h"

/* Weights become integers in this many steps for one visit. */
enum { WEIGHT_SCALE = 64, MAX_WEIGHT = 65535 };

struct arranger {
	const struct workload *workload;
	const struct search *search;
	double seek_bytes;
	GArray *read_units, *unread_units; /* those taken; the first are the problem's units */
	uint64_t read_bytes, unread_bytes;
	GArray *sizes, *weights, *first, *units;
	struct problem problem;
	uint32_t *requirement_order;
	struct layout refined[ARRANGEMENT_COUNT];
};

const char *arrangement_name(enum arrangement arrangement)
{
	static const char *const names[ARRANGEMENT_COUNT] = {
		[ARRANGE_DATASET_ORDER] = "dataset order",
		[ARRANGE_FIRST_TOUCH] = "first touch",
		[ARRANGE_BISECTION] = "bisection",
		[ARRANGE_AMONG_USERS] = "among users",
		[ARRANGE_RUNS] = "runs",
	};

	return names[arrangement];
}

struct ranked {
	uint32_t unit;
	float worth; /* seeks saved for each byte */
};

static int by_worth(const void *left, const void *right)
{
	return COMPARE(((const struct ranked *)right)->worth, ((const struct ranked *)left)->worth);
}

static bool is_next_in_file(const struct workload *workload, uint32_t unit, uint32_t next)
{
	return workload->units[unit].file == workload->units[next].file &&
	       unit_end(&workload->units[unit]) == workload->units[next].offset_bytes;
}

/* A run that is contiguous in the dataset costs one seek there, which its bytes share. */
static GArray *rank_units(const struct workload *workload)
{
	GArray *ranking = g_array_new(FALSE, TRUE, sizeof(struct ranked));
	struct ranked *ranked =
		(struct ranked *)g_array_set_size(ranking, workload->unit_count)->data;
	const uint32_t *reads = workload->reads;

	for (uint32_t u = 0; u < workload->unit_count; u++)
		ranked[u].unit = u;
	for (uint32_t r = 0; r < workload->requirement_count; r++) {
		for (uint32_t i = workload->first_read[r], end; i < workload->first_read[r + 1];) {
			float run_bytes = (float)workload->units[reads[i]].size_bytes;

			for (end = i + 1; end < workload->first_read[r + 1] &&
					  is_next_in_file(workload, reads[end - 1], reads[end]);
			     end++)
				run_bytes += (float)workload->units[reads[end]].size_bytes;
			for (; i < end; i++)
				ranked[reads[i]].worth += workload->weight[r] / run_bytes;
		}
	}
	g_array_sort(ranking, by_worth);
	return ranking;
}

static bool *take_units(const struct workload *workload, const bool *stored, uint64_t room_bytes)
{
	g_autoptr(GArray) ranking = rank_units(workload);
	bool *taken = g_new0(bool, workload->unit_count);

	for (uint32_t i = 0; i < ranking->len; i++) {
		uint32_t unit = g_array_index(ranking, struct ranked, i).unit;

		if ((stored && stored[unit]) || workload->units[unit].size_bytes > room_bytes)
			continue;
		taken[unit] = true;
		room_bytes -= workload->units[unit].size_bytes;
	}
	return taken;
}

static void add_requirement(struct arranger *arranger, uint32_t requirement, const uint32_t *number)
{
	const struct workload *workload = arranger->workload;
	uint32_t weight =
		(uint32_t)CLAMP(workload->weight[requirement] * WEIGHT_SCALE, 1, MAX_WEIGHT);
	uint32_t before = arranger->units->len;

	for (uint32_t i = workload->first_read[requirement];
	     i < workload->first_read[requirement + 1]; i++)
		if (number[workload->reads[i]] != NONE)
			g_array_append_val(arranger->units, number[workload->reads[i]]);
	if (arranger->units->len == before)
		return;
	g_array_append_val(arranger->weights, weight);
	g_array_append_val(arranger->first, arranger->units->len);
}

static void pose_problem(struct arranger *arranger, const bool *taken)
{
	const struct workload *workload = arranger->workload;
	g_autofree uint32_t *number = g_new(uint32_t, workload->unit_count);

	for (uint32_t u = 0; u < workload->unit_count; u++) {
		uint32_t size_bytes = workload->units[u].size_bytes;

		number[u] = NONE;
		if (taken[u] && workload_unit_is_read(workload, u)) {
			number[u] = arranger->read_units->len;
			g_array_append_val(arranger->read_units, u);
			g_array_append_val(arranger->sizes, size_bytes);
			arranger->read_bytes += size_bytes;
		} else if (taken[u]) {
			g_array_append_val(arranger->unread_units, u);
			arranger->unread_bytes += size_bytes;
		}
	}
	g_array_append_val(arranger->first, arranger->units->len);
	for (uint32_t r = 0; r < workload->requirement_count; r++)
		add_requirement(arranger, r, number);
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
	g_autofree bool *taken = take_units(workload, stored, room_bytes);

	*arranger = (struct arranger){
		.workload = workload,
		.search = search,
		.seek_bytes = seek_bytes,
		.read_units = new_list(),
		.unread_units = new_list(),
		.sizes = new_list(),
		.weights = new_list(),
		.first = new_list(),
		.units = new_list(),
	};
	pose_problem(arranger, taken);
	return arranger;
}

void arranger_free(struct arranger *arranger)
{
	g_array_unref(arranger->read_units);
	g_array_unref(arranger->unread_units);
	g_array_unref(arranger->sizes);
	g_array_unref(arranger->weights);
	g_array_unref(arranger->first);
	g_array_unref(arranger->units);
	g_free(arranger->requirement_order);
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

static struct layout start_layout(struct arranger *arranger, enum arrangement arrangement,
				  double redundancy)
{
	const struct problem *problem = &arranger->problem;
	g_autofree uint32_t *order = NULL;

	switch (arrangement) {
	case ARRANGE_AMONG_USERS:
		if (!arranger->requirement_order)
			arranger->requirement_order = order_requirements(problem, arranger->search);
		return layout_construct(problem, arranger->requirement_order, redundancy,
					arranger->search);
	case ARRANGE_RUNS:
		return runs_layout(problem, redundancy, arranger->seek_bytes, arranger->search);
	case ARRANGE_BISECTION:
		order = order_by_bisection(problem, arranger->search);
		break;
	case ARRANGE_FIRST_TOUCH:
		order = order_first_touch(problem);
		break;
	default:
		order = order_numerical(problem);
	}
	return layout_from_order(problem, order);
}

GArray *arranger_run(struct arranger *arranger, enum arrangement arrangement, uint64_t copy_bytes)
{
	GArray *units = new_list();

	if (arranger->problem.unit_count) {
		/* Half a byte less, so that rounding cannot break the bound. */
		double redundancy =
			fmax(1, 1 + ((double)copy_bytes - 0.5) / (double)arranger->read_bytes);
		struct layout layout = start_layout(arranger, arrangement, redundancy);

		if (KNOB(relax, 0))
			layout_relax(&arranger->problem, &layout, (unsigned)KNOB(relax, 0),
				     arranger->search);
		if (KNOB(refine, 0))
			layout_refine(&arranger->problem, &layout, redundancy,
				      (unsigned)KNOB(refine, 0), arranger->search);
		for (uint32_t i = 0; i < layout.copy_count; i++)
			g_array_append_val(units, g_array_index(arranger->read_units, uint32_t,
								layout.unit_at[i]));
		layout_free(&layout);
	}
	return g_array_append_vals(units, arranger->unread_units->data,
				   arranger->unread_units->len);
}
