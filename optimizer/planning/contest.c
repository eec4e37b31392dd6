#include "optimizer/planning/contest.h"

#include <math.h>

#include "optimizer/planning/opening.h"

enum { MIN_VISITS_TO_HOLD_BACK = 32, MIN_SMALL_FILES = 16 };

#define HELD_BACK_SHARE 0.2
/* A candidate that is larger, or later in the list, has to save this share of the waiting. */
#define CLEAR_WIN 0.02
#define GAP_SHARE 0.125

/* The sizes that an opening may have, as shares of its bound. */
static const double opening_shares[] = { 1, 0.75, 0.25 };

struct contest {
	const struct brief *brief;
	struct replay replay;
	double bare_stall_s;
	uint32_t training_visits;
	struct workload *workload; /* learnt from those, with `padding` */
	struct arranger *arranger;
	struct padding padding;
	struct trial best;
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
	contest->best.recipe = PLAIN_RECIPE(ARRANGE_CHAINS, 1);
	contest->best.result.stall_s = INFINITY;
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

/* Where the two are about as fast, what is saved or lost in hitches counts twice. */
static bool is_clearly_better(const struct replay_result *result, const struct replay_result *other)
{
	double margin_s = other->stall_s * CLEAR_WIN, saved_s = other->stall_s - result->stall_s;

	return saved_s > margin_s ||
	       (saved_s > -margin_s && saved_s + other->hitch_s - result->hitch_s > margin_s);
}

/* Mirrors are fitted to nothing, while other copies gain from the few replayed visits that they
 * were made from. So between those two, it is the other copies that have to win clearly. */
bool trial_takes_lead(const struct trial *challenger, const struct trial *leader)
{
	if (isinf(leader->result.stall_s))
		return true;
	if (challenger->recipe.is_mirrored && leader->recipe.redundancy > 1)
		return !is_clearly_better(&leader->result, &challenger->result);
	return is_clearly_better(&challenger->result, &leader->result);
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
		contest->arranger = brief_arranger(brief, contest->workload, &brief->search);
	}
	owned(store_map) map = recipe_lay_out(brief, &recipe, contest->workload,
					      contest->training_visits, contest->arranger);

	if (stop_requested(brief->search.stop))
		return false;
	struct trial trial = { recipe,
			       replay_run(&contest->replay, contest->workload, map, NULL, NULL) };

	trial.recipe.gain = replay_gain(contest->bare_stall_s, trial.result.stall_s);
	if (!trial_takes_lead(&trial, &contest->best))
		return false;
	contest->best = trial;
	return true;
}

/* More copies can make unseen reads slower, so it ends at the second step that does not win. */
static void compete_in_redundancy(struct contest *contest)
{
	static const double steps[] = { 1.25, 2, 3, 4.5, 8, 16 };
	struct recipe recipe = contest->best.recipe;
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
	struct recipe recipe = contest->best.recipe;

	for (size_t i = 0; i < G_N_ELEMENTS(shares); i++) {
		recipe.padding.sibling_share = shares[i];
		if (!compete(contest, recipe))
			break;
	}
}

static void compete_with_gaps(struct contest *contest)
{
	struct recipe recipe = contest->best.recipe;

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
	struct recipe recipe = contest->best.recipe;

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
	struct recipe recipe = contest->best.recipe;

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
		return contest->best.recipe;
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
	contest->best.recipe.opening_bytes =
		MAX(contest->best.recipe.opening_bytes, settled_opening_bytes(brief));
	return contest->best.recipe;
}

void judge_recipe(const struct brief *brief, struct recipe *recipe)
{
	struct brief unhurried = *brief;

	unhurried.search.stop = brief->cancel;
	owned(contest) contest = contest_new(&unhurried);

	compete(contest, *recipe);
	recipe->gain = contest->best.recipe.gain;
}
