#include "optimizer/layout/hot_units.h"

#include "optimizer/layout/preload_set.h"
#include "optimizer/model/runs.h"

struct hot_units_parameters {
	/* Of the runs. */
	double least_share;
};

static const struct hot_units_parameters defaults = {
	.least_share = 0.7,
};

static const struct parameter parameters[] = {
	PARAMETER(hot_units_parameters, least_share, 0, 1),
	{ 0 },
};

struct heat {
	uint32_t run_count; /* that read the unit */
	uint32_t last_run;  /* counted from 1 */
	bool is_gathered;
};

static void count_visit(const struct trace *trace, uint32_t visit, uint32_t run,
			const struct unit_table *units, struct heat *heat)
{
	uint32_t count;
	const struct extent *extent =
		trace_extents(trace, trace_visit(trace, visit)->requirement, &count);

	while (count--) {
		struct unit_run read = units_of_extent(units, extent++);

		for (uint32_t u = read.first; u < read.end; u++) {
			heat[u].run_count += heat[u].last_run != run + 1;
			heat[u].last_run = run + 1;
		}
	}
}

/* Returns the number of runs. */
static uint32_t count_runs(const struct trace *trace, uint32_t visit_count,
			   const struct unit_table *units, struct heat *heat)
{
	auto_runs runs = runs_of(
		trace, trace_look_back(trace, visit_count, UINT32_MAX, PRELOAD_CENSUS_EXTENTS),
		visit_count);

	for (uint32_t run = 0; run < runs.count; run++)
		for (uint32_t i = runs.first[run]; i < runs.first[run + 1]; i++)
			count_visit(trace, runs.visits[i], run, units, heat);
	return runs.count;
}

uint32_t hot_units_gather(const struct inputs *inputs, uint32_t visit_count, uint64_t most_bytes,
			  const struct unit_table *units, GArray *sequence)
{
	const struct hot_units_parameters *tuned =
		tuning_parameters(inputs->setup.tuning, &hot_units_policy.about);
	g_autofree struct heat *heat = g_new0(struct heat, units->count);
	double least_runs =
		tuned->least_share * count_runs(inputs->trace, visit_count, units, heat);
	g_autoptr(GArray) rest = g_array_new(FALSE, FALSE, sizeof(uint32_t));
	uint32_t *unit_at = (uint32_t *)sequence->data, hot_count = 0;
	uint64_t bytes = 0;

	for (uint32_t i = 0; i < sequence->len; i++) {
		uint32_t unit = unit_at[i];

		if (heat[unit].is_gathered)
			continue;
		heat[unit].is_gathered = heat[unit].run_count >= least_runs &&
					 bytes + units->at[unit].size_bytes <= most_bytes;
		if (heat[unit].is_gathered) {
			unit_at[hot_count++] = unit;
			bytes += units->at[unit].size_bytes;
		} else {
			g_array_append_val(rest, unit);
		}
	}
	g_array_append_vals(g_array_set_size(sequence, hot_count), rest->data, rest->len);
	return hot_count;
}

/* They are then the preload set, and may be as large as the one that has been found best. */
static bool vary(const struct inputs *inputs, struct candidate *candidate, unsigned int step)
{
	candidate->gathers_hot_units = true;
	candidate->preload_bytes = MAX(candidate->preload_bytes, preload_set_least_bytes(inputs));
	return !step && candidate->preload_bytes && device_is_serial(&inputs->setup.store);
}

const struct layout_policy hot_units_policy = {
	.about = { "hot_units", "store in one place the units that nearly every run reads", true,
		   &defaults, parameters },
	.vary = vary,
	.needs_held_back_runs = true,
};
