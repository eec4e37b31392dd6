#include "optimizer/prefetch/metadata.h"

#include "optimizer/prefetch/state.h"

/* So many inodes share a block, so one lookup does for them all. */
enum { INODES_TOGETHER = 16 };

/* Each level of folders is looked up in one round and listed in the next. The files come last. */
#define FILES_ROUND UINT32_MAX

enum { FILES, FOLDERS, BUDGET_S, SLICE_S, LOOKUP_CHANCE };

static const struct parameter parameters[] = {
	/* The bounds of the walk. Its time is what a scattered tree can cost. */
	[FILES] = { "files", 16384, 0, 1e7 },
	[FOLDERS] = { "folders", 512, 0, 1e7 },
	[BUDGET_S] = { "budget_s", 0.5, 0, 60 },
	/* A reader that misses during the walk may have to wait for this long. */
	[SLICE_S] = { "slice_s", 3e-3, 1e-4, 1 },
	/* The least that a unit must have for its file to be looked up ahead. */
	[LOOKUP_CHANCE] = { "lookup_chance", 0.3, 0, 1 },
	{ 0 },
};

struct walk_limits metadata_walk_limits(const struct tuning *tuning)
{
	const struct parameter *tuned = tuning_parameters(tuning, &metadata_policy.about);

	return (struct walk_limits){ (int64_t)(tuned[SLICE_S].value * 1e9),
				     (int64_t)(tuned[BUDGET_S].value * 1e9) };
}

struct ranked {
	uint32_t file;
	uint32_t user_count; /* of its units, on average */
};

static int by_users(const void *left, const void *right)
{
	return COMPARE(((const struct ranked *)right)->user_count,
		       ((const struct ranked *)left)->user_count);
}

static GArray *rank_files(const struct workload *predictor, const struct file_tree *tree,
			  const uint32_t *file_in_predictor)
{
	GArray *ranked = g_array_new(FALSE, FALSE, sizeof(struct ranked));

	for (uint32_t file = 0; file < tree->count; file++) {
		uint32_t known = file_in_predictor ? file_in_predictor[file] : file;

		if (known == NONE || !units_have_file(predictor->units, known))
			continue;
		struct unit_run run = units_of_file(predictor->units, known);
		uint32_t users = predictor->first_user[run.end] - predictor->first_user[run.first];

		g_array_append_vals(ranked, &(struct ranked){ file, users / (run.end - run.first) },
				    1);
	}
	g_array_sort(ranked, by_users);
	return ranked;
}

static void add_step(GArray *steps, const struct file_tree *tree, uint32_t file, uint32_t round,
		     bool lists)
{
	struct walk_step step = { tree->nodes[file].inode, file, round, lists };

	g_array_append_val(steps, step);
}

static uint32_t depth_of(const struct file_tree *tree, uint32_t file)
{
	uint32_t depth = 0;

	while ((file = tree->nodes[file].parent) != NONE)
		depth++;
	return depth;
}

/* Adds those of the folders above a file that are new, and returns how many. */
static uint32_t add_folders(GArray *steps, const struct file_tree *tree, uint32_t file,
			    bool *is_added)
{
	uint32_t count = 0;

	for (uint32_t folder = tree->nodes[file].parent; folder != NONE && !is_added[folder];
	     folder = tree->nodes[folder].parent, count++) {
		uint32_t round = 2 * depth_of(tree, folder);

		is_added[folder] = true;
		add_step(steps, tree, folder, round, false);
		if (tree->nodes[folder].folder_bytes <= MAX_LISTED_BYTES)
			add_step(steps, tree, folder, round + 1, true);
	}
	return count;
}

static int by_round_and_inode(const void *left, const void *right)
{
	const struct walk_step *a = left, *b = right;

	return COMPARE(a->round, b->round) ?: COMPARE(a->inode, b->inode);
}

GArray *metadata_plan_walk(const struct workload *predictor, const struct file_tree *tree,
			   const uint32_t *file_in_predictor, const struct tuning *tuning)
{
	const struct parameter *most = tuning_parameters(tuning, &metadata_policy.about);
	GArray *steps = g_array_new(FALSE, FALSE, sizeof(struct walk_step));
	g_autoptr(GArray) ranked = rank_files(predictor, tree, file_in_predictor);
	g_autofree bool *is_added = g_new0(bool, tree->count);
	uint32_t folder_count = 0;

	for (uint32_t i = 0;
	     i < ranked->len && i < most[FILES].value && folder_count < most[FOLDERS].value; i++) {
		uint32_t file = g_array_index(ranked, struct ranked, i).file;

		folder_count += add_folders(steps, tree, file, is_added);
		add_step(steps, tree, file, FILES_ROUND, false);
	}
	g_array_sort(steps, by_round_and_inode);

	/* Drops the files whose inodes come with another's. */
	struct walk_step *step = (struct walk_step *)steps->data;
	uint32_t kept = 0;

	for (uint32_t i = 0; i < steps->len; i++)
		if (!kept || step[kept - 1].round != FILES_ROUND ||
		    step[i].inode - step[kept - 1].inode >= INODES_TOGETHER)
			step[kept++] = step[i];
	g_array_set_size(steps, kept);

	return steps;
}

static void ask_for_walk(struct prefetcher *prefetcher, struct plan *plan)
{
	plan->walks_metadata = prefetcher->units->count > 0;
}

static void plan_lookups(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			 struct plan *plan)
{
	float least_chance = (float)tuning_parameters(stream->setup.tuning,
						      &metadata_policy.about)[LOOKUP_CHANCE]
				     .value;
	const struct forecast *forecast = &prefetcher->forecast;

	for (uint32_t i = 0; stream->account.credit_bytes > 0 && i < forecast->expected_count &&
			     plan->lookup_count < MAX_PLANNED_LOOKUPS;
	     i++) {
		uint32_t unit = forecast->expected[i];
		uint32_t file = prefetcher->units->at[unit].file;

		if (forecast->chance[unit] < least_chance ||
		    prefetcher->looked_up_in[file] == prefetcher->epoch)
			continue;
		prefetcher->looked_up_in[file] = prefetcher->epoch;
		plan->lookups[plan->lookup_count++] = file;
	}
}

const struct prefetch_policy metadata_policy = {
	.about = { "metadata", "look files up before a program does", true, parameters },
	.at_mount = ask_for_walk,
	.plan_ahead = plan_lookups,
};
