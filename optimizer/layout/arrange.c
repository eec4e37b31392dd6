#include "optimizer/layout/arrange.h"

#include <math.h>

#include "optimizer/copy_move/choice.h"
#include "optimizer/copy_move/copy_move.h"
#include "optimizer/layout/hot_set.h"
#include "optimizer/layout/order.h"
#include "optimizer/layout/segments.h"

/* What a step of copy/move has to save: so many seeks of one visit, and for a copy this multiple of
 * its own transfer. */
#define LEAST_SEEKS 1
#define COPY_PRICE 0.25
/* A small step fits the layout to reads that may never come again, and breaks up a start whose
 * order also suits reads that were never seen. So unless the candidate moves freely, a step also
 * has to save this share of the start's cost. */
#define LARGE_SHARE 0.05
/* In references looked at. */
#define MOST_WORK 100000000

struct arranger {
	const struct inputs *inputs;
	const struct workload *workload;
	uint32_t visit_count;
	const GArray *reused;
	uint32_t reused_count;
	bool *taken;	     /* by unit: it is to get its first copy */
	bool *is_stored;     /* by unit: taken or reused */
	uint64_t room_bytes; /* with the reused copies */
	uint64_t read_bytes;
	uint64_t start_bytes;	     /* of the reused copies and the taken units */
	uint64_t unique_bytes;	     /* the same, with each unit once */
	GArray *starts[START_COUNT]; /* uint32_t; each is made once, for all candidates */
};

struct arranger *arranger_new(const struct inputs *inputs, const struct workload *workload,
			      uint32_t visit_count, const GArray *reused, uint64_t room_bytes)
{
	const struct unit_table *units = workload->units;
	struct arranger *arranger = g_new(struct arranger, 1);
	bool *is_stored = g_new0(bool, units->count);

	*arranger = (struct arranger){ inputs,
				       workload,
				       visit_count,
				       reused,
				       reused ? reused->len : 0,
				       .is_stored = is_stored };
	for (uint32_t c = 0; c < arranger->reused_count; c++) {
		uint32_t unit = g_array_index(reused, struct copy, c).unit;

		is_stored[unit] = true;
		arranger->start_bytes += units->at[unit].size_bytes;
	}
	arranger->room_bytes = arranger->start_bytes + room_bytes;
	arranger->taken = admit_units(workload, is_stored, room_bytes);
	for (uint32_t u = 0; u < units->count; u++) {
		uint32_t size_bytes = units->at[u].size_bytes;

		is_stored[u] |= arranger->taken[u];
		arranger->read_bytes += workload_unit_is_read(workload, u) ? size_bytes : 0;
		arranger->start_bytes += arranger->taken[u] ? size_bytes : 0;
		arranger->unique_bytes += is_stored[u] ? size_bytes : 0;
	}
	return arranger;
}

void arranger_free(struct arranger *arranger)
{
	for (int i = 0; i < START_COUNT; i++)
		g_clear_pointer(&arranger->starts[i], g_array_unref);
	g_free(arranger->taken);
	g_free(arranger->is_stored);
	g_free(arranger);
}

uint64_t arranger_read_bytes(const struct arranger *arranger)
{
	return arranger->read_bytes;
}

/* The reused copies, and then the taken units in that order. */
static GArray *make_start(const struct arranger *arranger, enum start start)
{
	const struct workload *workload = arranger->workload;
	/* Pools are short, and an order is the better for knowing what else a run has read. */
	struct problem problem = problem_pose(arranger->inputs, workload->unpooled ?: workload,
					      arranger->is_stored, false);
	g_autofree uint32_t *order =
		start == START_CHAINS ? order_by_chaining(&problem, &arranger->inputs->search)
		: start == START_FIRST_TOUCH ? order_first_touch(&problem)
					     : order_numerical(&problem);
	g_autofree bool *is_left = g_memdup2(arranger->taken, problem.unit_count * sizeof(bool));
	GArray *units = g_array_new(FALSE, FALSE, sizeof(uint32_t));

	for (uint32_t c = 0; c < arranger->reused_count; c++)
		g_array_append_val(units, g_array_index(arranger->reused, struct copy, c).unit);
	for (uint32_t i = 0; i < problem.unit_count; i++) {
		/* A unit takes along the unread ones that follow it in its file. */
		for (uint32_t u = order[i]; u < problem.unit_count && is_left[u]; u++) {
			if (u > order[i] && (workload_unit_is_read(workload, u) ||
					     !units_adjoin(workload->units, u - 1, u)))
				break;
			g_array_append_val(units, u);
			is_left[u] = false;
		}
	}
	problem_clear(&problem);
	return units;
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
		   arranger->start_bytes);
}

/* Lists the layout's copies after the fixed ones, and counts the moves among those listed.
 *
 * A copy that no requirement uses is the only one of its unit. If that has been read, the dataset
 * serves it, and the candidate may leave it out, with the unread units after it. But the bound on
 * redundancy is over the distinct bytes, so enough of those have to stay. */
static void list_copies(const struct arranger *arranger, const struct candidate *candidate,
			const struct problem *problem, const struct layout *layout,
			const GArray *written, struct arrangement *result)
{
	g_autofree bool *is_used = g_new0(bool, layout->copy_count);
	g_autofree bool *is_moved = g_new0(bool, problem->unit_count);
	g_autofree bool *has_stayed = g_new0(bool, problem->unit_count);
	double further_bytes = (double)(layout_size(problem, layout) - arranger->unique_bytes);
	double spare_bytes =
		(double)arranger->unique_bytes -
		(further_bytes > 0 ? further_bytes / (arranger->inputs->redundancy - 1) + 1 : 0);
	bool is_left_out = false;

	for (uint32_t i = 0; i < problem_reference_count(problem); i++)
		if (layout->copy_used[i] != FROM_DATASET)
			is_used[layout->copy_used[i]] = true;
	for (uint32_t c = 0; c < layout->copy_count; c++) {
		uint32_t unit = layout->unit_at[c];
		bool is_written = c < written->len && g_array_index(written, bool, c);

		has_stayed[unit] |= !is_written;
		if (c < arranger->reused_count + result->hot_count)
			continue;
		if (workload_unit_is_read(arranger->workload, unit))
			is_left_out = candidate->stores == STORE_WHAT_GAINS && !is_used[c];
		else if (!unit || !units_adjoin(arranger->workload->units, unit - 1, unit))
			is_left_out = false;
		if (is_left_out && problem->unit_size[unit] <= spare_bytes) {
			spare_bytes -= problem->unit_size[unit];
			continue;
		}
		g_array_append_val(result->units, unit);
		is_moved[unit] |= is_written;
	}
	for (uint32_t u = 0; u < problem->unit_count; u++)
		result->move_count += is_moved[u] && !has_stayed[u];
}

/* Runs copy/move on a sequence whose reused and hot copies come first, and lists the others. */
static void improve(const struct arranger *arranger, const struct candidate *candidate,
		    const GArray *sequence, const bool *is_posed, struct arrangement *result)
{
	const struct search *search = &arranger->inputs->search;
	/* With one copy, what went into a gap would have to leave its own readers. */
	struct problem problem = problem_pose(arranger->inputs, arranger->workload, is_posed,
					      candidate->redundancy > 1);
	struct layout layout = layout_from_sequence(&problem, (const uint32_t *)sequence->data,
						    sequence->len, search);
	g_autoptr(GArray) written = g_array_new(FALSE, FALSE, sizeof(bool));
	struct copy_move_terms terms = {
		.size_limit = size_limit_bytes(arranger, candidate),
		.work_limit = MIN(copy_move_work(&problem, EFFORT_THOROUGH), MOST_WORK),
		.copy_price = COPY_PRICE * WEIGHT_SCALE,
		.least_gain = LEAST_SEEKS * WEIGHT_SCALE * (double)problem.seek_size,
		.fixed_count = arranger->reused_count + result->hot_count,
		.keeps_last_copy = true,
		.written = written,
	};

	if (!candidate->moves_freely)
		terms.least_gain =
			fmax(terms.least_gain, LARGE_SHARE * layout_cost(&problem, &layout));
	copy_move(&problem, &layout, &terms, search);
	list_copies(arranger, candidate, &problem, &layout, written, result);
	layout_free(&layout);
	problem_clear(&problem);
}

struct arrangement arranger_run(struct arranger *arranger, const struct candidate *candidate)
{
	const struct unit_table *units = arranger->workload->units;
	struct arrangement result = { .units = g_array_new(FALSE, FALSE, sizeof(uint32_t)) };

	if (candidate->stores == STORE_NOTHING || !arranger->unique_bytes)
		return result;
	if (!arranger->starts[candidate->start])
		arranger->starts[candidate->start] = make_start(arranger, candidate->start);

	const GArray *start = arranger->starts[candidate->start];
	g_autofree bool *is_hot = hot_set_choose(arranger->inputs, candidate, arranger->workload,
						 arranger->visit_count, start);
	g_autofree bool *is_posed = g_new(bool, units->count);
	g_autoptr(GArray) sequence = g_array_new(FALSE, FALSE, sizeof(uint32_t));

	/* The hot units leave the start and the requirements, and go right after the reused copies.
	 */
	for (uint32_t i = 0; i < start->len; i++) {
		uint32_t unit = g_array_index(start, uint32_t, i);

		g_array_append_val(i >= arranger->reused_count && is_hot[unit] ? result.units
									       : sequence,
				   unit);
	}
	result.hot_count = result.units->len;
	g_array_insert_vals(sequence, arranger->reused_count, result.units->data, result.hot_count);
	for (uint32_t u = 0; u < units->count; u++)
		is_posed[u] = arranger->is_stored[u] && !is_hot[u];
	if (candidate->stores != STORE_PRELOAD_SET)
		improve(arranger, candidate, sequence, is_posed, &result);
	return result;
}
