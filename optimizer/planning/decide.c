#include "optimizer/planning/decide.h"

#include "optimizer/planning/contest.h"
#include "optimizer/planning/segments.h"

/* A proposal has seen the visits that it is judged on, and the standing layout has not, so
 * a small gain is no gain. */
#define MIN_GAIN 0.1
/* Nor is a gain on waiting that has nearly gone: this is a share of the bare dataset's. */
#define MIN_GAIN_OF_BARE 0.01

/* The search for a fresh layout waits until this share of the history is new to it. */
#define SEARCH_AGAIN_SHARE 0.25

enum { MIN_JUDGED_VISITS = 16 };

struct judge {
	const struct brief *brief;
	const struct occasion *occasion;
	struct replay replay;
	double bare_stall_s;
};

static double standing_stall_s(const struct replay *replay, const struct standing *standing)
{
	return replay_run(replay, standing->workload, standing->map, standing->file_in_workload,
			  standing->segment_lost)
		.stall_s;
}

static double proposal_stall_s(const struct replay *replay, const struct proposal *proposal)
{
	return replay_run(replay, proposal->workload, proposal->map, NULL, NULL).stall_s;
}

/* Unasked, a rewrite has to save more time, if the new visits recur, than it takes. */
static enum verdict weigh(const struct judge *judge, double before_s, double after_s,
			  uint64_t write_bytes)
{
	const struct planner_setup *setup = &judge->brief->setup;
	double replayed = judge->brief->trace->visits->len - judge->replay.first_visit;
	double saved_s = (before_s - after_s) * MAX(judge->occasion->new_visits / replayed, 1);
	double writing_s = (double)write_bytes / setup->dataset.bytes_per_s +
			   (double)write_bytes / setup->store.bytes_per_s;

	if (replay_gain(before_s, after_s) < MIN_GAIN ||
	    before_s - after_s < judge->bare_stall_s * MIN_GAIN_OF_BARE)
		return VERDICT_GAIN_TOO_SMALL;
	return judge->occasion->requested || saved_s >= writing_s ? VERDICT_FASTER
								  : VERDICT_NOT_WORTH_WRITING;
}

static struct decision start_afresh(const struct brief *brief, const struct standing *standing)
{
	struct recipe recipe = choose_recipe(brief);

	if (stop_requested(brief->cancel))
		return (struct decision){ .verdict = VERDICT_NOTHING_NEW };
	owned(proposal) fresh = propose_fresh(brief, recipe);

	/* A dataset that seems empty may only be away for a moment. */
	if (!fresh->workload->requirement_count)
		return (struct decision){ VERDICT_NOTHING_TO_STORE, NULL, 0, true };

	return (struct decision){ standing ? VERDICT_NEW_TERMS : VERDICT_FIRST_LAYOUT,
				  g_steal_pointer(&fresh), recipe.gain, true };
}

static bool is_time_to_search(const struct brief *brief, const struct occasion *occasion)
{
	return occasion->terms_changed || (occasion->requested && occasion->unsearched_visits) ||
	       occasion->unsearched_visits > brief->trace->visits->len * SEARCH_AGAIN_SHARE;
}

/* Three ways are weighed, each against the one before: to stay, to extend, to lay out afresh. */
static struct decision improve(const struct judge *judge, const struct standing *standing,
			       struct proposal **extension)
{
	const struct brief *brief = judge->brief;
	bool needs_repair = (*extension)->is_repair || standing_has_losses(brief, standing);
	struct decision decision = { .searched = is_time_to_search(brief, judge->occasion) };

	if (!needs_repair && !decision.searched && !judge->occasion->new_visits)
		return (struct decision){ .verdict = VERDICT_NOTHING_NEW };
	double standing_s = standing_stall_s(&judge->replay, standing);
	double best_s = proposal_stall_s(&judge->replay, *extension);

	decision.gain = replay_gain(standing_s, best_s);
	decision.verdict = needs_repair
				   ? VERDICT_REPAIR
				   : weigh(judge, standing_s, best_s, (*extension)->write_bytes);
	if (decision.verdict >= VERDICT_FIRST_LAYOUT)
		decision.proposal = g_steal_pointer(extension);
	else
		best_s = standing_s;
	/* With nothing kept, an extension is only a hasty fresh layout. */
	bool keeps_nothing = decision.proposal && !decision.proposal->kept_count;

	if (!decision.searched && !keeps_nothing)
		return decision;
	struct recipe recipe = choose_recipe(brief);

	if (stop_requested(brief->cancel))
		return decision;
	owned(proposal) fresh = propose_fresh(brief, recipe);
	double fresh_s = proposal_stall_s(&judge->replay, fresh);

	if (keeps_nothing || weigh(judge, best_s, fresh_s, fresh->write_bytes) == VERDICT_FASTER) {
		g_clear_pointer(&decision.proposal, proposal_free);
		decision = (struct decision){ needs_repair ? VERDICT_REPAIR : VERDICT_FASTER,
					      g_steal_pointer(&fresh),
					      replay_gain(standing_s, fresh_s), true };
	}
	return decision;
}

/* Each extension adds segments, and each of those takes a descriptor. */
static bool is_patchwork(const struct brief *brief, const struct store_map *map)
{
	uint32_t count = 0;

	for (uint32_t s = 0; s < map->segment_count; s++)
		count += !store_map_is_mirror(map, s);
	return count >
	       3 * SEGMENTS_PER_DISK * brief->disk_count + brief->room_bytes / MAX_SEGMENT_BYTES;
}

struct decision decide(const struct brief *brief, const struct standing *standing,
		       const struct occasion *occasion)
{
	if (!standing || occasion->must_start_afresh)
		return start_afresh(brief, standing);
	owned(proposal) extension = propose_extension(brief, standing);

	if (!extension || is_patchwork(brief, extension->map))
		return start_afresh(brief, standing);
	if (!extension->workload->requirement_count)
		return (struct decision){ .verdict = VERDICT_NOTHING_TO_STORE };
	uint32_t judged =
		occasion->new_visits ? MAX(occasion->new_visits, MIN_JUDGED_VISITS) : UINT32_MAX;

	struct judge judge = { brief, occasion, brief_replay(brief, judged), 0 };

	judge.bare_stall_s = replay_bare(&judge.replay).stall_s;
	return improve(&judge, standing, &extension);
}
