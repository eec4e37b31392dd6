#include "optimizer/select/experiment.h"

#include "optimizer/select/proposal.h"
#include "optimizer/select/selection.h"

/* Starting the daemon and ending it, and finding the store's files. Measured on one machine. */
#define MOUNTING_S 0.02
enum { MOUNTING_MISSES = 4 };

/* Of a history that has too few runs to hold any back. */
#define LAST_SHARE 0.2

static struct outcome lay_out_and_play(const struct inputs *inputs, struct simulation *simulation)
{
	owned(proposal) proposal = propose_fresh(inputs, select_candidate(inputs));
	const struct mounted_layout mounted = { proposal->workload, .map = proposal->map };
	double mounting_s = MOUNTING_S + MOUNTING_MISSES * inputs->setup.store.latency_s;
	struct simulated result = simulate(simulation, &mounted);
	struct outcome outcome = {
		.stall_s = result.stall_s + result.run_count * mounting_s,
		.bare_stall_s = simulate_bare(simulation).stall_s,
		.seeks = result.seeks,
		.bytes_read = result.bytes_read,
		.store_bytes = store_map_bytes(proposal->map),
		.requirement_count = proposal->workload->requirement_count,
		.median_runs = proposal->workload->median_runs,
		.steps = proposal->steps,
	};

	memcpy(outcome.cause_s, result.split.stall_s, sizeof(outcome.cause_s));
	outcome.cause_s[CAUSE_STARTING] += result.run_count * mounting_s;
	return outcome;
}

struct outcome experiment_run(const struct inputs *inputs, struct simulation simulation)
{
	struct inputs training = *inputs;
	struct trace split;

	simulation.first_visit = 0;
	if (simulation.trace != inputs->trace)
		return lay_out_and_play(inputs, &simulation);
	uint32_t count = runs_hold_back(inputs->trace, 0, &split);
	bool splits_a_run = count == split.visits->len;

	if (splits_a_run)
		count = (uint32_t)(count * (1 - LAST_SHARE));
	g_autoptr(GArray) visits = g_array_set_size(g_array_copy(split.visits), count);

	training.trace = &(struct trace){ split.extents, split.first, visits };
	simulation.trace = &split;
	simulation.first_visit = count;
	struct outcome outcome = lay_out_and_play(&training, &simulation);

	outcome.splits_a_run = splits_a_run;
	trace_clear(&split);
	return outcome;
}
