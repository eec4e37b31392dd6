#include "optimizer/layout/arrange.h"

#include <math.h>

#include "optimizer/copy_move/choice.h"
#include "optimizer/layout/admission.h"
#include "optimizer/layout/moves.h"
#include "optimizer/layout/pose.h"
#include "optimizer/layout/segments.h"
#include "optimizer/layout/starts.h"

struct arranger {
	const struct inputs *inputs;
	const struct workload *workload;
	const GArray *kept;
	bool *taken;	     /* by unit: it is to get its first copy */
	bool *is_stored;     /* by unit: taken or kept */
	uint64_t room_bytes; /* with the kept copies */
	uint64_t read_bytes;
	uint64_t first_copy_bytes,
		unique_bytes; /* of the kept and the taken: all, and each unit once */
	struct problem problem;
	struct layout starts[START_COUNT]; /* each serves every redundancy */
};

static uint32_t kept_count(const struct arranger *arranger)
{
	return arranger->kept ? arranger->kept->len : 0;
}

struct arranger *arranger_new(const struct inputs *inputs, const struct workload *workload,
			      const GArray *kept, uint64_t room_bytes)
{
	const struct unit_table *units = workload->units;
	struct arranger *arranger = g_new(struct arranger, 1);
	bool *is_stored = g_new0(bool, units->count);

	*arranger = (struct arranger){ inputs, workload, .kept = kept, .is_stored = is_stored };
	for (uint32_t c = 0; c < kept_count(arranger); c++) {
		uint32_t unit = g_array_index(kept, struct copy, c).unit;

		is_stored[unit] = true;
		arranger->first_copy_bytes += units->at[unit].size_bytes;
	}
	arranger->room_bytes = arranger->first_copy_bytes + room_bytes;
	arranger->taken = admit_units(workload, is_stored, room_bytes);
	for (uint32_t u = 0; u < units->count; u++) {
		uint32_t size_bytes = units->at[u].size_bytes;

		is_stored[u] |= arranger->taken[u];
		arranger->read_bytes += workload_unit_is_read(workload, u) ? size_bytes : 0;
		arranger->first_copy_bytes += arranger->taken[u] ? size_bytes : 0;
		arranger->unique_bytes += is_stored[u] ? size_bytes : 0;
	}
	arranger->problem = problem_pose(inputs, workload, is_stored, false);
	return arranger;
}

void arranger_free(struct arranger *arranger)
{
	problem_clear(&arranger->problem);
	for (int i = 0; i < START_COUNT; i++)
		layout_free(&arranger->starts[i]);
	g_free(arranger->taken);
	g_free(arranger->is_stored);
	g_free(arranger);
}

uint64_t arranger_read_bytes(const struct arranger *arranger)
{
	return arranger->read_bytes;
}

/* Appends a unit, and the unread units that follow it in its file. */
static void append_with_gap(const struct workload *workload, uint32_t unit, bool *is_left,
			    GArray *units)
{
	do {
		g_array_append_val(units, unit);
		is_left[unit++] = false;
	} while (unit < workload->units->count && is_left[unit] &&
		 !workload_unit_is_read(workload, unit) &&
		 units_adjoin(workload->units, unit - 1, unit));
}

static struct layout make_start(const struct arranger *arranger, enum start start)
{
	const struct problem *problem = &arranger->problem;
	const struct search *search = &arranger->inputs->search;
	g_autofree uint32_t *order = start_order(start, problem, search);
	g_autofree bool *is_left = g_memdup2(arranger->taken, problem->unit_count * sizeof(bool));
	g_autoptr(GArray) units = g_array_new(FALSE, FALSE, sizeof(uint32_t));

	for (uint32_t c = 0; c < kept_count(arranger); c++)
		g_array_append_val(units, g_array_index(arranger->kept, struct copy, c).unit);
	for (uint32_t i = 0; i < problem->unit_count; i++)
		if (is_left[order[i]])
			append_with_gap(arranger->workload, order[i], is_left, units);
	return layout_from_sequence(problem, (const uint32_t *)units->data, units->len, search);
}

/* Only what was read is copied. Several disks need some of the room for their hottest segments. */
static uint64_t size_limit_bytes(const struct arranger *arranger, const struct candidate *candidate)
{
	const struct inputs *inputs = arranger->inputs;
	double unique_bytes = (double)arranger->unique_bytes;
	double most_bytes = fmin(unique_bytes * inputs->redundancy, (double)arranger->room_bytes);
	double replica_bytes =
		most_bytes * (inputs->disk_count - 1) / inputs->disk_count / SEGMENTS_PER_DISK;
	double copy_bytes =
		(candidate->redundancy - 1) * fmin((double)arranger->read_bytes, unique_bytes);

	return MAX((uint64_t)fmin(most_bytes - replica_bytes, unique_bytes + copy_bytes),
		   arranger->first_copy_bytes);
}

/* A copy that no requirement uses is the only one of its unit. If that has been read, the dataset
 * serves it. It stays, with the unread units after it, where the bound needs it among the
 * distinct. */
static GArray *list_copies(const struct arranger *arranger, const struct problem *problem,
			   const struct layout *layout, const struct candidate *candidate)
{
	g_autofree bool *is_used = g_new0(bool, layout->copy_count);
	GArray *units = g_array_new(FALSE, FALSE, sizeof(uint32_t));
	double further_bytes = (double)(layout_size(problem, layout) - arranger->unique_bytes);
	double spare_bytes =
		(double)arranger->unique_bytes -
		(further_bytes > 0 ? further_bytes / (arranger->inputs->redundancy - 1) + 1 : 0);
	bool is_left_out = false;

	for (uint32_t i = 0; i < problem_reference_count(problem); i++)
		if (layout->copy_used[i] != FROM_DATASET)
			is_used[layout->copy_used[i]] = true;
	for (uint32_t c = kept_count(arranger); c < layout->copy_count; c++) {
		uint32_t unit = layout->unit_at[c];

		if (workload_unit_is_read(arranger->workload, unit))
			is_left_out = candidate->stores == STORE_WHAT_GAINS && !is_used[c];
		else if (!unit || !units_adjoin(arranger->workload->units, unit - 1, unit))
			is_left_out = false;
		if (is_left_out && problem->unit_size[unit] <= spare_bytes)
			spare_bytes -= problem->unit_size[unit];
		else
			g_array_append_val(units, unit);
	}
	return units;
}

/* Takes the layout. */
static GArray *improve(const struct arranger *arranger, const struct problem *problem,
		       struct layout layout, const struct candidate *candidate,
		       struct step_counts *steps)
{
	struct copy_move_terms terms = moves_terms(arranger->inputs, candidate, problem, &layout);

	terms.size_limit = size_limit_bytes(arranger, candidate);
	terms.fixed_count = kept_count(arranger);
	*steps = copy_move(problem, &layout, &terms, &arranger->inputs->search);
	GArray *units = list_copies(arranger, problem, &layout, candidate);

	layout_free(&layout);
	return units;
}

GArray *arranger_run(struct arranger *arranger, const struct candidate *candidate,
		     struct step_counts *steps)
{
	const struct inputs *inputs = arranger->inputs;
	struct layout *start = &arranger->starts[candidate->start];

	*steps = (struct step_counts){ 0 };
	if (candidate->stores == STORE_NOTHING || !arranger->unique_bytes)
		return g_array_new(FALSE, FALSE, sizeof(uint32_t));
	if (!start->copy_count)
		*start = make_start(arranger, candidate->start);
	if (candidate->redundancy <= 1)
		return improve(arranger, &arranger->problem,
			       layout_clone(&arranger->problem, start), candidate, steps);
	/* With one copy, what went into a gap would have to leave its own readers. */
	struct problem closed = problem_pose(inputs, arranger->workload, arranger->is_stored, true);
	GArray *units = improve(
		arranger, &closed,
		layout_from_sequence(&closed, start->unit_at, start->copy_count, &inputs->search),
		candidate, steps);

	problem_clear(&closed);
	return units;
}
