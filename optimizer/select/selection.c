#include "optimizer/select/selection.h"

#include <math.h>

#include "optimizer/layout/hot_set.h"
#include "optimizer/model/runs.h"

/* What any challenger has to save: this share of the leader's waiting, or the standard error if
 * that is more; and this share of the bare dataset's waiting, where hardly any is left. */
#define LEAST_SAVING 0.01
#define LEAST_OF_BARE 0.001
/* The price of disk space, as a share of the leader's waiting: for the first tenth of what was
 * read, and then for each doubling. */
#define TENTH_PRICE 0.05
#define DOUBLING_PRICE 0.02

/* Of all that was read. Runs that keep to a busy corner say nothing of the rest. */
#define LEAST_SHARE_SEEN 0.02

struct selection {
	struct inputs inputs; /* with the split trace */
	struct trace split;
	uint32_t training_count;
	/* Runs are held back, and read enough to speak for leaving out what they do not need. */
	bool has_evidence;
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

static struct selection *selection_new(const struct inputs *inputs)
{
	struct selection *selection = g_new0(struct selection, 1);

	selection->training_count = runs_hold_back(inputs->trace, &selection->split);
	selection->results = g_hash_table_new_full(g_bytes_hash, g_bytes_equal,
						   (GDestroyNotify)g_bytes_unref, g_free);
	selection->inputs = *inputs;
	selection->inputs.trace = &selection->split;
	selection->simulation = inputs_simulation(&selection->inputs, UINT32_MAX);
	/* Several disks are for readers side by side. */
	selection->simulation.reader_count = inputs->one_device ? 1 : inputs->disk_count;
	if (selection->training_count < selection->split.visits->len) {
		selection->simulation.first_visit = selection->training_count;
		selection->has_evidence =
			(double)distinct_pages(&selection->split, selection->training_count) >=
			(double)distinct_pages(&selection->split, 0) * LEAST_SHARE_SEEN;
	}
	selection->bare_stall_s = simulate_passthrough(&selection->simulation).stall_s;
	return selection;
}

static void unlearn(struct selection *selection)
{
	g_hash_table_remove_all(selection->results);
	g_clear_pointer(&selection->arranger, arranger_free);
	g_clear_pointer(&selection->workload, workload_free);
}

static void selection_free(struct selection *selection)
{
	unlearn(selection);
	g_hash_table_unref(selection->results);
	trace_clear(&selection->split);
	g_free(selection);
}

DEFINE_OWNED(selection)

/* Of the saving over all runs. The same runs are played against both, so they are paired. */
static double standard_error_s(const struct simulated *result, const struct simulated *other)
{
	uint32_t count = MIN(result->run_count, MAX_HELD_BACK_RUNS);
	double share = stall_gain(other->stall_s, result->stall_s), squares = 0;

	/* Runs differ in length, so each is held against the common share of its own waiting. */
	for (uint32_t run = 0; run < count; run++)
		squares += pow(other->run_stall_s[run] * (1 - share) - result->run_stall_s[run], 2);
	return count > 1 ? sqrt(squares * count / (count - 1)) : 0;
}

/* One copy of what was read is free, with the short gaps in it. */
static double disk_price(double size)
{
	return TENTH_PRICE * CLAMP((size - 1.05) * 20, 0, 1) + DOUBLING_PRICE * log2(fmax(size, 1));
}

bool trial_takes_lead(const struct trial *challenger, const struct trial *leader)
{
	double stall_s = leader->result.stall_s, saved_s = stall_s - challenger->result.stall_s;
	double price = disk_price(challenger->size) - disk_price(leader->size);
	double spread_s = standard_error_s(&challenger->result, &leader->result);
	double least_s = fmax(LEAST_SAVING * stall_s, LEAST_OF_BARE * leader->bare_stall_s);
	/* A reader's thinking hides this time, but a history from a busy machine overstates that.
	 */
	double busier_s = challenger->result.busy_s - leader->result.busy_s;
	bool is_smaller = challenger->size <= leader->size * 0.9;

	/* A larger store has to save more waiting than it adds to the devices' time. */
	if (is_smaller && saved_s > busier_s)
		return true;
	/* Otherwise that time only counts against a challenger: no saving is made of it alone. */
	saved_s -= fmax(busier_s, 0);
	/* Between equals the smaller wins, if the runs agree that they are equal. */
	if (is_smaller)
		return saved_s >= price * stall_s + spread_s - least_s;
	return saved_s > fmax(price, 0) * stall_s + fmax(spread_s, least_s);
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

/* False if there is no time left for it. */
static bool try_candidate(struct selection *selection, struct candidate candidate,
			  struct trial *trial)
{
	const struct inputs *inputs = &selection->inputs;

	if (stop_requested(inputs->search.stop))
		return false;
	if (!selection->workload || candidate.sibling_share != selection->sibling_share) {
		unlearn(selection);
		selection->sibling_share = candidate.sibling_share;
		selection->workload = inputs_learn(inputs, selection->training_count,
						   candidate.sibling_share, NULL);
		selection->arranger =
			arranger_new(inputs, selection->workload, selection->training_count, NULL,
				     inputs->room_bytes);
	}
	owned(store_map) map = candidate_lay_out(inputs, &candidate, selection->workload,
						 selection->arranger, &(uint64_t){ 0 });

	if (stop_requested(inputs->search.stop))
		return false;
	trial->result = simulate_once(selection, map);
	trial->size = (double)store_map_bytes(map) /
		      (double)MAX(arranger_read_bytes(selection->arranger), 1);
	trial->bare_stall_s = selection->bare_stall_s;
	trial->candidate = candidate;
	trial->candidate.gain = stall_gain(selection->bare_stall_s, trial->result.stall_s);
	return true;
}

/* The best that the policies make of a candidate. Its stall is infinite if time ran out at once. */
static struct trial improve(struct selection *selection, struct candidate plain)
{
	const struct inputs *inputs = &selection->inputs;
	struct trial leader = { plain, .result.stall_s = INFINITY }, trial;

	if (!try_candidate(selection, plain, &leader))
		return leader;
	for (const struct layout_policy *const *each = layout_policies; *each; each++) {
		struct candidate variant = leader.candidate;

		if (!tuning_allows(inputs->setup.tuning, &(*each)->about) ||
		    ((*each)->needs_held_back_runs && !selection->has_evidence))
			continue;
		for (unsigned int step = 0, losses = 0; (*each)->vary(inputs, &variant, step) &&
							try_candidate(selection, variant, &trial);
		     step++) {
			if (trial_takes_lead(&trial, &leader))
				leader = trial;
			else if (++losses == (*each)->most_losses)
				break;
		}
	}
	return leader;
}

/* One copy of what was read has the benefit of the doubt. Further copies are fitted to the runs
 * that they were made from, and have only been held against other stores, so they have to prove
 * that they beat having none. */
static bool loses_to_none(const struct trial *store, const struct trial *none)
{
	return trial_takes_lead(none, store) ||
	       (store->candidate.redundancy > 1 && !trial_takes_lead(store, none));
}

struct candidate select_candidate(const struct inputs *inputs)
{
	owned(selection) selection = selection_new(inputs);
	struct candidate plain = PLAIN_CANDIDATE(START_DATASET_ORDER, 1);
	struct trial none = { .candidate = { .redundancy = 1, .stores = STORE_NOTHING } };
	uint64_t settled_bytes = hot_set_settled_bytes(inputs);
	/* Without held-back runs nothing speaks against one copy, and the next run may need it. */
	bool may_store_nothing = selection->has_evidence && !inputs_hide_reads(inputs) &&
				 tuning_allows(inputs->setup.tuning, &dataset_policy.about);
	bool has_tried_none = (!inputs->room_bytes || may_store_nothing) &&
			      try_candidate(selection, none.candidate, &none);

	if (!inputs->room_bytes)
		return none.candidate;
	if (!inputs_hide_reads(inputs))
		plain.preload_bytes = settled_bytes;
	struct trial store = improve(selection, plain);

	if (has_tried_none && isfinite(store.result.stall_s) && loses_to_none(&store, &none))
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
