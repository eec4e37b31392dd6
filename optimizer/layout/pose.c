/* From a workload to the problem that copy/move solves. */
#include "optimizer/layout/arrange.h"

#include "optimizer/layout/cut.h"

enum {
	MAX_WEIGHT = 65535,
	MIN_SEEK_BYTES = 64 << 10,
	MAX_SEEK_BYTES = 16 << 20,
	/* What is posed together is what a reader would fetch together. So a short requirement
	 * takes its likeliest successors along, and a long one is cut, at so many seeks' worth of
	 * transfer. Neither is more than one plan may fetch. */
	JOINED_SEEKS = 8,
	LONGEST_SEEKS = 32,
	MAX_JOINED = 6,
	MAX_READS_TO_JOIN = 2000000,
};

struct poser {
	const struct workload *workload;
	const bool *is_posed;
	bool closes_gaps;
	uint64_t joined_bytes, longest_bytes;
	uint32_t *seen_in; /* by unit: the last requirement that it was added to, plus 1 */
	GArray *weights, *first, *units;
};

static void add_unit(struct poser *poser, uint32_t unit)
{
	if (poser->is_posed[unit] && poser->seen_in[unit] != poser->first->len)
		g_array_append_val(poser->units, unit);
	poser->seen_in[unit] = poser->first->len;
}

/* Adds reads from `*read` on, up to a size, and returns their bytes. */
static uint64_t add_reads(struct poser *poser, uint32_t *read, uint32_t end, uint64_t most_bytes)
{
	const struct unit *at = poser->workload->units->at;
	uint64_t bytes = 0;

	for (uint32_t before = NONE; *read < end && bytes < most_bytes; ++*read) {
		uint32_t unit = poser->workload->reads[*read];

		/* What others have read in a short gap comes along. */
		if (poser->closes_gaps && before < unit && at[before].file == at[unit].file &&
		    at[unit].offset_bytes - unit_end(&at[before]) <= SHORT_GAP_BYTES)
			while (++before < unit)
				if (workload_unit_is_read(poser->workload, before))
					add_unit(poser, before);
		add_unit(poser, unit);
		before = unit;
		bytes += at[unit].size_bytes;
	}
	return bytes;
}

static void pose_requirement(struct poser *poser, uint32_t r)
{
	const struct workload *workload = poser->workload;
	uint32_t read = workload->first_read[r], end = workload->first_read[r + 1];
	uint64_t bytes = 0;

	for (uint32_t i = read; i < end; i++)
		bytes += workload->units->at[workload->reads[i]].size_bytes;
	uint64_t part_count = bytes / poser->longest_bytes + 1;

	while (read < end) {
		uint32_t weight =
			(uint32_t)CLAMP(workload->weight[r] * WEIGHT_SCALE, 1, MAX_WEIGHT);
		uint32_t length = poser->units->len, next = r;

		add_reads(poser, &read, end, bytes / part_count + 1);
		for (int joined = 0;
		     part_count == 1 && joined < MAX_JOINED && bytes < poser->joined_bytes &&
		     (next = workload_likeliest_successor(workload, next)) != NONE;
		     joined++)
			bytes += add_reads(poser, &(uint32_t){ workload->first_read[next] },
					   workload->first_read[next + 1],
					   poser->joined_bytes - bytes);
		if (poser->units->len > length) {
			g_array_append_val(poser->weights, weight);
			g_array_append_val(poser->first, poser->units->len);
		}
	}
}

struct problem problem_pose(const struct inputs *inputs, const struct workload *workload,
			    const bool *is_posed, bool closes_gaps)
{
	const struct unit_table *units = workload->units;
	uint64_t seek_bytes = (uint64_t)CLAMP(device_access_bytes(&inputs->setup.store),
					      MIN_SEEK_BYTES, MAX_SEEK_BYTES);
	g_autofree uint32_t *seen_in = g_new0(uint32_t, units->count);
	uint64_t plan_bytes = MAX(setup_plan_bytes(&inputs->setup), MIN_SEEK_BYTES);
	bool joins = workload->first_read[workload->requirement_count] <= MAX_READS_TO_JOIN;
	struct poser poser = {
		.workload = workload,
		.is_posed = is_posed,
		.closes_gaps = closes_gaps,
		.joined_bytes = joins ? MIN(JOINED_SEEKS * seek_bytes, plan_bytes) : 0,
		.longest_bytes = MIN(LONGEST_SEEKS * seek_bytes, plan_bytes),
		.seen_in = seen_in,
		.weights = g_array_new(FALSE, TRUE, sizeof(uint32_t)),
		.first = g_array_set_size(g_array_new(FALSE, TRUE, sizeof(uint32_t)), 1),
		.units = g_array_new(FALSE, TRUE, sizeof(uint32_t)),
	};

	for (uint32_t r = 0; r < workload->requirement_count; r++)
		pose_requirement(&poser, r);
	uint32_t requirement_count = poser.weights->len;

	return (struct problem){
		.unit_count = units->count,
		.requirement_count = requirement_count,
		.unit_size = units_sizes(units),
		.weight = array_items(poser.weights),
		.first = array_items(poser.first),
		.units = array_items(poser.units),
		.seek_size = seek_bytes,
		.home = inputs_count_dataset(inputs) ? units_end_to_end(units, seek_bytes) : NULL,
	};
}
