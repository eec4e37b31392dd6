#include "optimizer/select/selection.h"

#include <math.h>

#include "optimizer/layout/hot_set.h"
#include "optimizer/model/runs.h"

/* Of all that was read. Runs that keep to a busy corner say nothing of the rest. */
#define LEAST_SHARE_SEEN 0.02

/* A close call is taken to further folds, until so many runs have been played. */
enum { AMPLE_RUNS = 20 };

/* One way to hold runs back. In the first fold they are the latest, and in each further one the
 * next older. Only one fold is at hand at a time, since what is learnt from it takes the most
 * memory of all. */
struct selection {
	const struct inputs *whole;
	uint32_t fold;
	struct inputs inputs; /* with the split trace */
	struct trace split;
	uint32_t training_count;
	struct simulation simulation;
	double bare_stall_s;

	/* Learnt from the training visits, with this share of siblings: */
	double sibling_share;
	struct workload *workload;
	struct arranger *arranger;
	GHashTable *results; /* struct simulated, by the map's copies and preload set */
};

static uint64_t distinct_pages(const struct trace *trace, uint32_t first_visit)
{
	g_autofree bool *is_counted = g_new0(bool, trace_requirement_count(trace));
	uint64_t pages = 0;

	for (uint32_t v = first_visit, count; v < trace->visits->len; v++) {
		uint32_t r = trace_visit(trace, v)->requirement;

		for (const struct extent *extent = trace_extents(trace, r, &count);
		     !is_counted[r] && count--;)
			pages += extent++->page_count;
		is_counted[r] = true;
	}
	return pages;
}

static void unlearn(struct selection *selection)
{
	g_hash_table_remove_all(selection->results);
	g_clear_pointer(&selection->arranger, arranger_free);
	g_clear_pointer(&selection->workload, workload_free);
}

static bool holds_runs_back(const struct selection *selection)
{
	return selection->training_count < selection->split.visits->len;
}

static void open_fold(struct selection *selection, uint32_t fold)
{
	const struct inputs *whole = selection->whole;

	selection->fold = fold;
	selection->training_count = runs_hold_back(whole->trace, fold, &selection->split);
	selection->inputs = *whole;
	selection->inputs.trace = &selection->split;
	selection->simulation = inputs_simulation(&selection->inputs, UINT32_MAX);
	/* Several disks are for readers side by side. */
	selection->simulation.reader_count = whole->one_device ? 1 : whole->disk_count;
	if (holds_runs_back(selection))
		selection->simulation.first_visit = selection->training_count;
	selection->bare_stall_s = simulate_passthrough(&selection->simulation).stall_s;
}

static void close_fold(struct selection *selection)
{
	unlearn(selection);
	trace_clear(&selection->split);
}

static struct selection *selection_new(const struct inputs *inputs)
{
	struct selection *selection = g_new0(struct selection, 1);

	selection->whole = inputs;
	selection->results = g_hash_table_new_full(g_bytes_hash, g_bytes_equal,
						   (GDestroyNotify)g_bytes_unref, g_free);
	open_fold(selection, 0);
	return selection;
}

static void selection_free(struct selection *selection)
{
	close_fold(selection);
	g_hash_table_unref(selection->results);
	g_free(selection);
}

DEFINE_OWNED(selection)

/* Whether runs are held back, and read enough to speak for leaving out what they do not need. */
static bool has_evidence(const struct selection *selection)
{
	return holds_runs_back(selection) &&
	       (double)distinct_pages(&selection->split, selection->training_count) >=
		       (double)distinct_pages(&selection->split, 0) * LEAST_SHARE_SEEN;
}

/* Many variants come to the same layout, which need not be simulated again. */
static struct simulated simulate_once(struct selection *selection, const struct store_map *map)
{
	GByteArray *bytes = g_byte_array_new();

	g_byte_array_append(bytes, (const uint8_t *)&map->copy_count, sizeof(map->copy_count));
	for (uint32_t c = 0; c < map->copy_count; c++)
		g_byte_array_append(bytes, (const uint8_t *)&map->copies[c].unit, sizeof(uint32_t));
	for (uint32_t i = 0; i < map->preload_count; i++)
		g_byte_array_append(bytes, (const uint8_t *)&map->preload[i],
				    sizeof(map->preload[i]));
	g_autoptr(GBytes) key = g_byte_array_free_to_bytes(bytes);
	struct simulated *result = g_hash_table_lookup(selection->results, key);

	if (!result) {
		result = g_new(struct simulated, 1);
		*result = simulate(&selection->simulation,
				   &(struct mounted_layout){ selection->workload, .map = map });
		g_hash_table_insert(selection->results, g_steal_pointer(&key), result);
	}
	return *result;
}

/* Plays a trial's next fold. False if there is none, or no time left for it. */
static bool play_fold(struct selection *selection, struct trial *trial)
{
	const struct inputs *inputs = &selection->inputs;
	const struct candidate *candidate = &trial->candidate;

	if (stop_requested(inputs->search.stop))
		return false;
	if (selection->fold != trial->fold_count) {
		close_fold(selection);
		open_fold(selection, trial->fold_count);
	}
	if (trial->fold_count && !holds_runs_back(selection))
		return false;
	if (!selection->workload || candidate->sibling_share != selection->sibling_share) {
		unlearn(selection);
		selection->sibling_share = candidate->sibling_share;
		selection->workload = inputs_learn(inputs, selection->training_count,
						   candidate->sibling_share, NULL);
		selection->arranger =
			arranger_new(inputs, selection->workload, selection->training_count, NULL,
				     inputs->room_bytes);
	}
	owned(store_map) map = candidate_lay_out(inputs, candidate, selection->workload,
						 selection->arranger, &(uint64_t){ 0 });

	if (stop_requested(inputs->search.stop))
		return false;
	struct simulated result = simulate_once(selection, map);

	if (!trial->fold_count)
		trial->size = (double)store_map_bytes(map) /
			      (double)MAX(arranger_read_bytes(selection->arranger), 1);
	trial_add_fold(trial, &result, selection->bare_stall_s);
	return true;
}

static bool try_candidate(struct selection *selection, struct candidate candidate,
			  struct trial *trial)
{
	*trial = (struct trial){ .candidate = candidate };
	return play_fold(selection, trial);
}

/* While it is a close call, plays both against further folds. If time runs out between the two,
 * they stay as they were. */
static void settle(struct selection *selection, struct trial *challenger, struct trial *leader)
{
	while (trial_is_close(challenger, leader) && leader->result.run_count < AMPLE_RUNS) {
		struct trial further[2] = { *challenger, *leader };

		if (!play_fold(selection, &further[0]) || !play_fold(selection, &further[1]))
			return;
		*challenger = further[0];
		*leader = further[1];
	}
}

/* The trials that come in have only their first folds, and stay so. */
static bool beats(struct selection *selection, struct trial challenger, struct trial leader)
{
	settle(selection, &challenger, &leader);
	return trial_takes_lead(&challenger, &leader);
}

static void try_variants(struct selection *selection, const struct layout_policy *policy,
			 struct trial *leader)
{
	struct candidate variant = leader->candidate;
	struct trial trial;

	for (unsigned int step = 0, losses = 0; policy->vary(selection->whole, &variant, step) &&
						try_candidate(selection, variant, &trial);
	     step++) {
		bool wins = beats(selection, trial, *leader);

		if (wins)
			*leader = trial;
		if (wins ? policy->ends_at_a_win : ++losses == policy->most_losses)
			break;
	}
}

/* The best that the policies make of a candidate. It has no fold if time ran out at once. */
static struct trial improve(struct selection *selection, struct candidate plain, bool is_evident)
{
	struct trial leader;

	if (!try_candidate(selection, plain, &leader))
		return leader;
	for (int round = 0; round <= (leader.candidate.redundancy > 1); round++)
		for (const struct layout_policy *const *each = layout_policies; *each; each++)
			if (tuning_allows(selection->whole->setup.tuning, &(*each)->about) &&
			    (is_evident || !(*each)->needs_held_back_runs) &&
			    (!round || (*each)->depends_on_copies))
				try_variants(selection, *each, &leader);
	return leader;
}

/* One copy of what was read has the benefit of the doubt. Further copies are fitted to the runs
 * that they were made from, and have only been held against other stores, so they have to prove
 * that they beat having none. */
static bool loses_to_none(struct selection *selection, struct trial store, struct trial none)
{
	return store.candidate.redundancy > 1 ? !beats(selection, store, none)
					      : beats(selection, none, store);
}

struct candidate select_candidate(const struct inputs *inputs)
{
	owned(selection) selection = selection_new(inputs);
	struct candidate plain = PLAIN_CANDIDATE(START_DATASET_ORDER, 1);
	struct trial none = { .candidate = { .redundancy = 1, .stores = STORE_NOTHING } };
	uint64_t settled_bytes = hot_set_settled_bytes(inputs);
	bool is_evident = has_evidence(selection);
	/* Without held-back runs nothing speaks against one copy, and the next run may need it. */
	bool may_store_nothing = is_evident && !inputs_hide_reads(inputs) &&
				 tuning_allows(inputs->setup.tuning, &dataset_policy.about);
	bool has_tried_none = (!inputs->room_bytes || may_store_nothing) &&
			      try_candidate(selection, none.candidate, &none);

	if (!inputs->room_bytes)
		return none.candidate;
	if (!inputs_hide_reads(inputs))
		plain.preload_bytes = settled_bytes;
	struct trial store = improve(selection, plain, is_evident);

	if (has_tried_none && store.fold_count && loses_to_none(selection, store, none))
		return none.candidate;
	store.candidate.preload_bytes = MAX(store.candidate.preload_bytes, settled_bytes);
	return store.candidate;
}

void validate_candidate(const struct inputs *inputs, struct candidate *candidate)
{
	struct inputs unhurried = inputs_unhurried(inputs);
	owned(selection) selection = selection_new(&unhurried);
	struct trial trial;

	if (try_candidate(selection, *candidate, &trial))
		candidate->gain = trial.candidate.gain;
}
