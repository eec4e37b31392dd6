#include "optimizer/planning/recipe.h"

#include <math.h>

#include "optimizer/planning/mirror.h"
#include "optimizer/planning/opening.h"
#include "optimizer/planning/segments.h"

enum { MAX_REPLAYED_EXTENTS = 40000, MIN_VISITS_TO_HOLD_BACK = 32, MIN_SMALL_FILES = 16 };

#define HELD_BACK_SHARE 0.2
#define GAP_SHARE 0.125

/* The sizes that an opening may have, as shares of its bound. */
static const double opening_shares[] = { 1, 0.75, 0.25 };

struct replay brief_replay(const struct brief *brief, uint32_t visit_count)
{
	const struct trace *trace = brief->trace;

	return (struct replay){
		.trace = trace,
		.first_visit = trace_look_back(trace, trace->visits->len, visit_count,
					       MAX_REPLAYED_EXTENTS),
		.file_count = brief->files.count,
		.file_bytes = brief->files.bytes,
		.setup = brief->setup,
		.one_device = brief->one_device,
		.stop = brief->cancel,
	};
}

struct workload *brief_learn(const struct brief *brief, uint32_t visit_count,
			     struct padding padding, const GArray *pinned)
{
	GArray *units = units_cut(brief->trace, visit_count, &brief->files, padding, pinned);

	return workload_learn(brief->trace, visit_count, brief->files.count, units);
}

static struct arranger *new_arranger(const struct brief *brief, const struct workload *workload,
				     const struct search *search)
{
	return arranger_new(workload, NULL, brief->room_bytes,
			    device_access_bytes(&brief->setup.store), search);
}

/* Several disks need some of the redundancy for their hottest segments. */
static uint64_t copy_room_bytes(const struct brief *brief, const struct arranger *arranger,
				const struct recipe *recipe)
{
	double unique_bytes = (double)arranger_unique_bytes(arranger);
	double most_bytes = fmin(unique_bytes * brief->redundancy, (double)brief->room_bytes);
	double replica_bytes =
		most_bytes * (brief->disk_count - 1) / brief->disk_count / SEGMENTS_PER_DISK;
	double copied_bytes =
		recipe->is_mirrored ? unique_bytes : (double)arranger_read_bytes(arranger);

	return (uint64_t)fmax(0, fmin(most_bytes - replica_bytes - unique_bytes,
				      (recipe->redundancy - 1) * copied_bytes));
}

/* The workload was learnt from the first `visit_count` visits. */
static struct store_map *lay_out(const struct brief *brief, const struct recipe *recipe,
				 const struct workload *workload, uint32_t visit_count,
				 struct arranger *arranger)
{
	uint64_t room_bytes = copy_room_bytes(brief, arranger, recipe);
	g_autoptr(GArray) units =
		arranger_run(arranger, recipe->arrangement, recipe->is_mirrored ? 0 : room_bytes);
	uint64_t bytes = 0;

	for (uint32_t i = 0; i < units->len; i++)
		bytes += workload->units[g_array_index(units, uint32_t, i)].size_bytes;
	struct store_map *map = segments_cut(workload, NULL, units,
					     segments_target_bytes(bytes, brief->disk_count));

	opening_choose(brief, visit_count, recipe->opening_bytes, workload, map);
	if (recipe->is_mirrored)
		mirrors_append(workload, room_bytes, map);
	return map;
}

struct store_map *recipe_lay_out(const struct brief *brief, const struct recipe *recipe,
				 const struct workload *workload)
{
	struct search unhurried = { brief->cancel, brief->search.threads };
	owned(arranger) arranger = new_arranger(brief, workload, &unhurried);

	return lay_out(brief, recipe, workload, brief->trace->visits->len, arranger);
}

struct contest {
	const struct brief *brief;
	struct replay replay;
	double bare_stall_s;
	uint32_t training_visits;
	struct workload *workload; /* learnt from those, with `padding` */
	struct arranger *arranger;
	struct padding padding;
	struct recipe best;
	struct replay_result best_result;
};

/* The replay begins a little before the held-back visits, so that it still tells the candidates
 * apart when those visits are all new. A short history is not worth splitting. */
static struct contest *contest_new(const struct brief *brief)
{
	struct contest *contest = g_new0(struct contest, 1);
	uint32_t count = brief->trace->visits->len;
	bool holds_back = count >= MIN_VISITS_TO_HOLD_BACK;

	contest->brief = brief;
	contest->replay =
		brief_replay(brief, holds_back ? (uint32_t)(count * HELD_BACK_SHARE) : count);
	contest->bare_stall_s = replay_bare(&contest->replay).stall_s;
	contest->training_visits = count;
	if (holds_back)
		contest->training_visits -= (count - contest->replay.first_visit) * 7 / 8;
	contest->best = PLAIN_RECIPE(ARRANGE_CHAINS, 1);
	contest->best_result.stall_s = INFINITY;
	return contest;
}

static void contest_unlearn(struct contest *contest)
{
	g_clear_pointer(&contest->arranger, arranger_free);
	g_clear_pointer(&contest->workload, workload_free);
}

static void contest_free(struct contest *contest)
{
	contest_unlearn(contest);
	g_free(contest);
}

DEFINE_OWNED(contest)

/* Mirrors are fitted to nothing, while other copies gain from the few replayed visits that they
 * were made from. So between those two, it is the other copies that have to win clearly. */
static bool takes_lead(const struct contest *contest, const struct recipe *recipe,
		       const struct replay_result *result)
{
	if (recipe->is_mirrored && contest->best.redundancy > 1)
		return !replay_beats(&contest->best_result, result);
	return replay_beats(result, &contest->best_result);
}

/* Returns whether the recipe took the lead. */
static bool compete(struct contest *contest, struct recipe recipe)
{
	const struct brief *brief = contest->brief;

	if (stop_requested(brief->search.stop))
		return false;
	if (!contest->workload || recipe.padding.gap_share != contest->padding.gap_share ||
	    recipe.padding.sibling_share != contest->padding.sibling_share) {
		contest_unlearn(contest);
		contest->padding = recipe.padding;
		contest->workload =
			brief_learn(brief, contest->training_visits, recipe.padding, NULL);
		contest->arranger = new_arranger(brief, contest->workload, &brief->search);
	}
	owned(store_map) map = lay_out(brief, &recipe, contest->workload, contest->training_visits,
				       contest->arranger);

	if (stop_requested(brief->search.stop))
		return false;
	struct replay_result result =
		replay_run(&contest->replay, contest->workload, map, NULL, NULL);

	if (!takes_lead(contest, &recipe, &result))
		return false;
	contest->best = recipe;
	contest->best.gain = replay_gain(contest->bare_stall_s, result.stall_s);
	contest->best_result = result;
	return true;
}

/* More copies can make unseen reads slower, so it ends at the second step that does not win. */
static void compete_in_redundancy(struct contest *contest)
{
	static const double steps[] = { 1.25, 2, 3, 4.5, 8, 16 };
	struct recipe recipe = contest->best;
	int losses = 0;

	for (size_t i = 0; i < G_N_ELEMENTS(steps) && losses < 2 &&
			   recipe.redundancy < contest->brief->redundancy;
	     i++) {
		recipe.redundancy = fmin(steps[i], contest->brief->redundancy);
		losses += !compete(contest, recipe);
	}
}

static bool has_small_files(const struct file_sizes *files)
{
	uint32_t count = 0;

	for (uint32_t file = 0; file < files->count; file++)
		count += files->bytes[file] && files->bytes[file] <= SMALL_FILE_BYTES;
	return count >= MIN_SMALL_FILES;
}

static void compete_in_siblings(struct contest *contest)
{
	static const double shares[] = { 1, 4, 16 };
	struct recipe recipe = contest->best;

	for (size_t i = 0; i < G_N_ELEMENTS(shares); i++) {
		recipe.padding.sibling_share = shares[i];
		if (!compete(contest, recipe))
			break;
	}
}

static void compete_with_gaps(struct contest *contest)
{
	struct recipe recipe = contest->best;

	recipe.padding.gap_share = GAP_SHARE;
	compete(contest, recipe);
}

static uint64_t opening_size_bytes(const struct brief *brief, size_t size)
{
	return (uint64_t)(opening_bound_bytes(&brief->setup) * opening_shares[size]);
}

/* The opening that needs no contest. Few reads of a pushed one are recorded, so a replay would
 * find it a waste: it stays for as long as those few show that the streams still come to it. On a
 * quick disk no reader waits for it, so there is nothing to weigh. */
static uint64_t settled_opening_bytes(const struct brief *brief)
{
	uint64_t pushed_bytes = opening_pushed_bytes(brief);
	size_t size = G_N_ELEMENTS(opening_shares) - 1;

	if (setup_pushes_forecasts(&brief->setup))
		return opening_size_bytes(brief, 0);
	while (size && opening_size_bytes(brief, size) < pushed_bytes)
		size--;
	return pushed_bytes ? opening_size_bytes(brief, size) : 0;
}

static void compete_in_openings(struct contest *contest)
{
	uint64_t settled_bytes = settled_opening_bytes(contest->brief);
	struct recipe recipe = contest->best;

	for (size_t size = 0; size < G_N_ELEMENTS(opening_shares); size++) {
		recipe.opening_bytes = opening_size_bytes(contest->brief, size);
		if (recipe.opening_bytes > settled_bytes)
			compete(contest, recipe);
	}
}

/* Only a disk that seeks has a direction. Several need the room for replicas. */
static void compete_with_mirrors(struct contest *contest)
{
	const struct brief *brief = contest->brief;
	struct recipe recipe = contest->best;

	if (!device_is_serial(&brief->setup.store) || brief->disk_count > 1 ||
	    brief->redundancy <= 1)
		return;
	recipe.is_mirrored = true;
	recipe.redundancy = brief->redundancy;
	compete(contest, recipe);
}

struct recipe choose_recipe(const struct brief *brief)
{
	owned(contest) contest = contest_new(brief);

	/* It goes first since it is fitted to nothing, and so holds best on paths never seen. */
	compete(contest, PLAIN_RECIPE(ARRANGE_DATASET_ORDER, 1));
	if (!brief->room_bytes) {
		compete_with_gaps(contest); /* the planner's windows know only units */
		return contest->best;
	}
	compete(contest, PLAIN_RECIPE(ARRANGE_CHAINS, 1));
	compete(contest, PLAIN_RECIPE(ARRANGE_FIRST_TOUCH, 1));
	compete(contest, PLAIN_RECIPE(ARRANGE_BISECTION, 1));
	compete_in_redundancy(contest);
	compete(contest, PLAIN_RECIPE(ARRANGE_AMONG_USERS, brief->redundancy));
	if (has_small_files(&brief->files))
		compete_in_siblings(contest);
	compete_in_openings(contest);
	compete_with_gaps(contest);
	compete_with_mirrors(contest);
	contest->best.opening_bytes =
		MAX(contest->best.opening_bytes, settled_opening_bytes(brief));
	return contest->best;
}

void judge_recipe(const struct brief *brief, struct recipe *recipe)
{
	struct brief unhurried = *brief;

	unhurried.search.stop = brief->cancel;
	owned(contest) contest = contest_new(&unhurried);

	compete(contest, *recipe);
	recipe->gain = contest->best.gain;
}
