#include "optimizer/select/decide.h"

#include "optimizer/layout/segments.h"
#include "optimizer/select/selection.h"

/* A proposal has seen the visits that it is judged on, and the old layout has not, so
 * a small gain is no gain. */
#define MIN_GAIN 0.1
/* Nor is a gain on waiting that has nearly gone: this is a share of the bare dataset's. */
#define MIN_GAIN_OF_BARE 0.01

/* The search for a fresh layout waits until this share of the history is new to it, or the second
 * if a person asks. */
#define SEARCH_AGAIN_SHARE 0.25
#define REQUESTED_SEARCH_SHARE 0.02

/* Less than this share of the history is learnt by itself, and not merged with the rest. */
#define RELEARN_SHARE 0.05

enum { MIN_JUDGED_VISITS = 16 };

struct judge {
	const struct inputs *inputs;
	const struct optimize_request *request;
	struct simulation simulation;
	double bare_stall_s;
};

static double proposal_stall_s(const struct simulation *simulation, const struct proposal *proposal)
{
	return simulate(simulation,
			&(struct mounted_layout){ proposal->workload, .map = proposal->map })
		.stall_s;
}

static double old_stall_s(const struct simulation *simulation, const struct old_layout *old_layout)
{
	return simulate(simulation, &(struct mounted_layout){ old_layout->workload, old_layout->map,
							      old_layout->file_in_workload,
							      old_layout->segment_lost })
		.stall_s;
}

static bool is_gain(const struct judge *judge, double before_s, double after_s)
{
	return stall_gain(before_s, after_s) >= MIN_GAIN &&
	       before_s - after_s >= judge->bare_stall_s * MIN_GAIN_OF_BARE;
}

static double writing_s(const struct prefetch_setup *setup, uint64_t bytes)
{
	return (double)bytes / setup->dataset.bytes_per_s +
	       (double)bytes / setup->store.bytes_per_s;
}

/* Unasked, a rewrite has to save more time, if the new visits recur, than it takes. */
static enum verdict weigh(const struct judge *judge, double before_s, double after_s,
			  uint64_t write_bytes)
{
	const struct prefetch_setup *setup = &judge->inputs->setup;
	double simulated = judge->simulation.trace->visits->len - judge->simulation.first_visit;
	double saved_s = (before_s - after_s) * MAX(judge->request->new_visits / simulated, 1);

	if (!is_gain(judge, before_s, after_s))
		return VERDICT_GAIN_TOO_SMALL;
	return judge->request->requested || saved_s >= writing_s(setup, write_bytes)
		       ? VERDICT_FASTER
		       : VERDICT_NOT_WORTH_WRITING;
}

static struct decision start_afresh(const struct inputs *inputs,
				    const struct old_layout *old_layout)
{
	struct candidate candidate = select_candidate(inputs);
	owned(proposal) fresh = propose_fresh(inputs, candidate);

	/* A dataset that seems empty may only be away for a moment. */
	if (!fresh->workload->requirement_count)
		return (struct decision){ VERDICT_NOTHING_TO_STORE, NULL, 0, true };

	return (struct decision){ old_layout ? VERDICT_NEW_TERMS : VERDICT_FIRST_LAYOUT,
				  g_steal_pointer(&fresh), candidate.gain, true };
}

/* Three ways are weighed, each against the one before: to stay, to extend, to lay out afresh. */
static struct decision improve(const struct judge *judge, const struct old_layout *old_layout,
			       struct proposal **extension, bool searches)
{
	const struct simulation *simulation = &judge->simulation;
	bool needs_repair = (*extension)->is_repair;
	double old_s = old_stall_s(simulation, old_layout);
	double best_s = proposal_stall_s(simulation, *extension);
	struct decision decision = { VERDICT_REPAIR, NULL, stall_gain(old_s, best_s), searches };

	if (!needs_repair)
		decision.verdict = weigh(judge, old_s, best_s, (*extension)->write_bytes);
	if (decision.verdict >= VERDICT_FIRST_LAYOUT)
		decision.proposal = g_steal_pointer(extension);
	else
		best_s = old_s;
	/* With nothing reused, an extension is only a hasty fresh layout. */
	bool reuses_nothing = decision.proposal && !decision.proposal->reused_count &&
			      decision.proposal->write_bytes;

	if (!searches && !reuses_nothing)
		return decision;
	owned(proposal) fresh = propose_fresh(judge->inputs, select_candidate(judge->inputs));
	double fresh_s = proposal_stall_s(simulation, fresh);

	if (!reuses_nothing && weigh(judge, best_s, fresh_s, fresh->write_bytes) != VERDICT_FASTER)
		return decision;
	g_clear_pointer(&decision.proposal, proposal_free);
	return (struct decision){ needs_repair ? VERDICT_REPAIR : VERDICT_FASTER,
				  g_steal_pointer(&fresh), stall_gain(old_s, fresh_s), true };
}

/* An extension keeps the old layout's choices, and on the visits that both have seen it looks as
 * good as a fresh one. While the history is young those choices were guesses. So they are made
 * again, for as long as the writing takes less time than the new visits would have waited without a
 * store. */
static bool chooses_again(const struct judge *judge, const struct old_layout *old_layout)
{
	const struct inputs *inputs = judge->inputs;
	struct simulation new_visits = inputs_simulation(inputs, judge->request->new_visits);

	return !judge->request->requested && judge->request->new_visits &&
	       judge->request->is_young &&
	       writing_s(&inputs->setup, store_map_bytes(old_layout->map)) <
		       simulate_passthrough(&new_visits).stall_s;
}

/* A fresh layout is weighed against staying alone, on the new visits. */
static struct decision choose_again(const struct judge *judge, const struct old_layout *old_layout)
{
	struct simulation new_visits = inputs_simulation(judge->inputs, judge->request->new_visits);
	owned(proposal) fresh = propose_fresh(judge->inputs, select_candidate(judge->inputs));
	double old_s = old_stall_s(&new_visits, old_layout);
	double fresh_s = proposal_stall_s(&new_visits, fresh);
	bool gains = is_gain(judge, old_s, fresh_s);

	return (struct decision){ gains ? VERDICT_FASTER : VERDICT_GAIN_TOO_SMALL,
				  gains ? g_steal_pointer(&fresh) : NULL,
				  stall_gain(old_s, fresh_s), true };
}

struct decision decide(const struct inputs *inputs, const struct old_layout *old_layout,
		       const struct optimize_request *request)
{
	if (!old_layout || request->must_start_afresh)
		return start_afresh(inputs, old_layout);
	double search_share = request->requested ? REQUESTED_SEARCH_SHARE : SEARCH_AGAIN_SHARE;
	bool searches = request->terms_changed ||
			request->unsearched_visits > inputs->trace->visits->len * search_share;
	bool is_little =
		!searches && request->new_visits < inputs->trace->visits->len * RELEARN_SHARE;
	owned(proposal) extension =
		propose_extension(inputs, old_layout, is_little ? request->new_visits : UINT32_MAX);

	/* Each extension adds segments, and each of those takes a descriptor. */
	if (!extension ||
	    extension->map->segment_count > 3 * SEGMENTS_PER_DISK * inputs->disk_count +
						    inputs->room_bytes / MAX_SEGMENT_BYTES)
		return start_afresh(inputs, old_layout);
	if (!extension->workload->requirement_count)
		return (struct decision){ .verdict = VERDICT_NOTHING_TO_STORE };
	if (!extension->is_repair && !searches && !request->new_visits)
		return (struct decision){ .verdict = VERDICT_NOTHING_NEW };
	uint32_t judged =
		request->new_visits ? MAX(request->new_visits, MIN_JUDGED_VISITS) : UINT32_MAX;

	struct judge judge = { inputs, request, inputs_simulation(inputs, judged), 0 };

	judge.bare_stall_s = simulate_passthrough(&judge.simulation).stall_s;
	if (!extension->is_repair && chooses_again(&judge, old_layout))
		return choose_again(&judge, old_layout);
	return improve(&judge, old_layout, &extension, searches);
}
