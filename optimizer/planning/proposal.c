#include "optimizer/planning/proposal.h"

#include <math.h>

#include "optimizer/planning/knob.h"
#include "optimizer/planning/segments.h"

enum { MAX_REPLAYED_EXTENTS = 30000, MIN_VISITS_TO_HOLD_BACK = 32 };

#define HELD_BACK_SHARE 0.2
/* A candidate that is larger, or later in the list, has to be faster by this much. */
#define CLEAR_WIN 0.98

static const struct neighbours near_neighbours = { .margin_bytes = 16 * 1024 };

struct replay brief_replay(const struct brief *brief, uint32_t visit_count)
{
	const struct trace *trace = brief->trace;
	uint32_t first = trace->visits->len, extent_count = 0, count;

	for (; first && visit_count && extent_count < MAX_REPLAYED_EXTENTS; visit_count--) {
		trace_extents(trace, trace_visit(trace, --first)->requirement, &count);
		extent_count += count;
	}
	return (struct replay){ trace,
				first,
				brief->files.count,
				brief->files.bytes,
				brief->setup,
				brief->one_device,
				brief->cancel };
}

static struct workload *learn(const struct brief *brief, uint32_t visit_count,
			      const struct neighbours *neighbours, const GArray *pinned)
{
	return workload_learn(
		brief->trace, visit_count, brief->files.count,
		units_cut(brief->trace, visit_count, &brief->files, neighbours, pinned));
}

static struct arranger *new_arranger(const struct brief *brief, const struct workload *workload,
				     const bool *stored, uint64_t room_bytes)
{
	return arranger_new(workload, stored, room_bytes, device_access_bytes(&brief->setup.store),
			    &brief->search);
}

/* Several disks need some of the redundancy for their hottest segments. */
static uint64_t copy_room_bytes(const struct brief *brief, const struct arranger *arranger,
				double redundancy)
{
	double unique_bytes = (double)arranger_unique_bytes(arranger);
	double most_bytes = fmin(unique_bytes * brief->redundancy, (double)brief->room_bytes);
	double replica_bytes =
		most_bytes * (brief->disk_count - 1) / brief->disk_count / SEGMENTS_PER_DISK;

	return (uint64_t)fmax(0, fmin(most_bytes - replica_bytes - unique_bytes,
				      (redundancy - 1) * (double)arranger_read_bytes(arranger)));
}

static struct store_map *lay_out(const struct brief *brief, const struct workload *workload,
				 struct arranger *arranger, const struct recipe *recipe)
{
	g_autoptr(GArray) units =
		arranger_run(arranger, recipe->arrangement,
			     copy_room_bytes(brief, arranger, recipe->redundancy));
	uint64_t bytes = 0;

	for (uint32_t i = 0; i < units->len; i++)
		bytes += workload->units[g_array_index(units, uint32_t, i)].size_bytes;
	return segments_cut(workload, NULL, units, segments_target_bytes(bytes, brief->disk_count));
}

struct contest {
	const struct brief *brief;
	struct replay replay;
	uint32_t training_visits;
	struct workload *workload; /* learnt from those, with `neighbours` */
	struct arranger *arranger;
	struct neighbours neighbours;
	struct recipe best;
	double best_stall_s;
};

static void contest_clear(struct contest *contest)
{
	g_clear_pointer(&contest->arranger, arranger_free);
	g_clear_pointer(&contest->workload, workload_free);
}

/* Returns whether the recipe took the lead. */
static bool compete(struct contest *contest, struct recipe recipe)
{
	const struct brief *brief = contest->brief;

	if (stop_requested(brief->search.stop))
		return false;
	if (!contest->workload ||
	    recipe.neighbours.margin_bytes != contest->neighbours.margin_bytes ||
	    recipe.neighbours.sibling_share != contest->neighbours.sibling_share) {
		contest_clear(contest);
		contest->neighbours = recipe.neighbours;
		contest->workload =
			learn(brief, contest->training_visits, &recipe.neighbours, NULL);
		contest->arranger = new_arranger(brief, contest->workload, NULL, brief->room_bytes);
	}
	owned(store_map) map = lay_out(brief, contest->workload, contest->arranger, &recipe);
	double stall_s = replay_run(&contest->replay, contest->workload, map, NULL, NULL).stall_s;

	if (stall_s >= contest->best_stall_s * CLEAR_WIN)
		return false;
	contest->best = recipe;
	contest->best_stall_s = stall_s;
	return true;
}

static void compete_in_redundancy(struct contest *contest, enum arrangement arrangement)
{
	static const double steps[] = { 1, 1.25, 1.5, 2, 3, 4.5, 8, 16 };
	double bound = contest->brief->redundancy;
	int losses = 0;

	for (size_t i = 0; i < G_N_ELEMENTS(steps) && losses < 4; i++) {
		struct recipe recipe = { arrangement, fmin(steps[i], bound),
					 contest->best.neighbours };

		losses = compete(contest, recipe) ? 2 : losses + 1;
		if (steps[i] >= bound)
			break;
	}
}

static bool has_small_files(const struct file_sizes *files)
{
	uint32_t count = 0;

	for (uint32_t file = 0; file < files->count; file++)
		count += files->bytes[file] && files->bytes[file] <= SMALL_FILE_BYTES;
	return count > 16;
}

static void compete_in_neighbours(struct contest *contest)
{
	static const double sibling_shares[] = { 1, 4, 16 };
	struct recipe recipe = contest->best;

	for (size_t i = 0;
	     has_small_files(&contest->brief->files) && i < G_N_ELEMENTS(sibling_shares); i++) {
		recipe.neighbours.sibling_share = sibling_shares[i];
		compete(contest, recipe);
	}
}

/* The replay begins a little before the held-back visits, so that it still tells the candidates
 * apart when those visits are all new. A short history is not worth splitting. */
struct recipe choose_recipe(const struct brief *brief)
{
	uint32_t visit_count = brief->trace->visits->len;
	bool holds_back = visit_count >= MIN_VISITS_TO_HOLD_BACK;
	__attribute__((cleanup(contest_clear))) struct contest contest = {
		.brief = brief,
		.replay = brief_replay(brief, holds_back ? (uint32_t)(visit_count * HELD_BACK_SHARE)
							 : visit_count),
		.training_visits = visit_count,
		.best = { ARRANGE_FIRST_TOUCH, 1, near_neighbours },
		.best_stall_s = INFINITY,
	};

	if (holds_back)
		contest.training_visits -= (visit_count - contest.replay.first_visit) * 7 / 8;
	if (!brief->room_bytes)
		return contest.best;
	compete(&contest, contest.best);
	compete(&contest, (struct recipe){ ARRANGE_BISECTION, 1, near_neighbours });
	compete(&contest, (struct recipe){ ARRANGE_DATASET_ORDER, 1, near_neighbours });
	compete_in_redundancy(&contest, ARRANGE_AMONG_USERS);
	compete_in_neighbours(&contest);
	return contest.best;
}

struct recipe recipe_with_redundancy(struct recipe recipe, double redundancy)
{
	if (redundancy > 1 && recipe.arrangement < ARRANGE_AMONG_USERS)
		recipe.arrangement = ARRANGE_AMONG_USERS;
	recipe.redundancy = redundancy;
	return recipe;
}

struct proposal *propose_fresh(const struct brief *brief, struct recipe recipe)
{
	struct proposal *proposal = g_new0(struct proposal, 1);

	proposal->workload = learn(brief, brief->trace->visits->len, &recipe.neighbours, NULL);
	owned(arranger) arranger = new_arranger(brief, proposal->workload, NULL, brief->room_bytes);

	proposal->map = lay_out(brief, proposal->workload, arranger, &recipe);
	proposal->method = arrangement_name(recipe.arrangement);
	proposal->write_bytes = store_map_bytes(proposal->map, proposal->workload);
	return proposal;
}

/* The standing unit of a copy, with its file as the brief numbers it: NONE if it has changed. */
static struct unit unit_in_brief(const struct standing *standing, const uint32_t *file_in_brief,
				 uint32_t copy)
{
	struct unit unit = standing->workload->units[standing->map->copies[copy].unit];

	unit.file = file_in_brief[unit.file];
	return unit;
}

static uint32_t *invert_files(const struct brief *brief, const struct standing *standing)
{
	uint32_t *file_in_brief = g_new(uint32_t, standing->workload->file_count + 1);

	memset(file_in_brief, 0xff, standing->workload->file_count * sizeof(*file_in_brief));
	for (uint32_t file = 0; file < brief->files.count; file++)
		if (standing->file_in_workload[file] != NONE)
			file_in_brief[standing->file_in_workload[file]] = file;
	return file_in_brief;
}

/* Notes the sound segments in the proposal, and returns their units. */
static GArray *keep_segments(struct proposal *proposal, const struct standing *standing,
			     const uint32_t *file_in_brief)
{
	const struct store_map *map = standing->map;
	g_autofree bool *is_pinned = g_new0(bool, standing->workload->unit_count);
	GArray *pinned = g_array_new(FALSE, FALSE, sizeof(struct unit));

	proposal->kept_from = g_new(uint32_t, map->segment_count);
	for (uint32_t s = 0; s < map->segment_count; s++) {
		uint32_t first = map->first_in_segment[s], end = map->first_in_segment[s + 1];
		bool is_sound = !standing->segment_lost[s];

		for (uint32_t c = first; is_sound && c < end; c++)
			is_sound = unit_in_brief(standing, file_in_brief, c).file != NONE;
		if (!is_sound)
			continue;
		proposal->kept_from[proposal->kept_count++] = s;
		for (uint32_t c = first; c < end; c++) {
			struct unit unit = unit_in_brief(standing, file_in_brief, c);

			if (!is_pinned[map->copies[c].unit])
				g_array_append_val(pinned, unit);
			is_pinned[map->copies[c].unit] = true;
		}
	}
	return pinned;
}

static GArray *kept_copies(const struct proposal *proposal, const struct standing *standing,
			   const uint32_t *file_in_brief)
{
	const uint32_t *first = standing->map->first_in_segment;
	GArray *copies = g_array_new(FALSE, FALSE, sizeof(struct copy));

	for (uint32_t s = 0; s < proposal->kept_count; s++) {
		for (uint32_t c = first[proposal->kept_from[s]];
		     c < first[proposal->kept_from[s] + 1]; c++) {
			struct unit unit = unit_in_brief(standing, file_in_brief, c);
			struct copy copy = {
				.unit = workload_seek(proposal->workload, unit.file,
						      unit.offset_bytes),
				.segment = s,
			};

			g_array_append_val(copies, copy);
		}
	}
	return copies;
}

struct proposal *propose_extension(const struct brief *brief, const struct standing *standing)
{
	owned(proposal) proposal = g_new0(struct proposal, 1);
	g_autofree uint32_t *file_in_brief = invert_files(brief, standing);
	g_autoptr(GArray) pinned = keep_segments(proposal, standing, file_in_brief);
	struct workload *workload = proposal->workload =
		learn(brief, brief->trace->visits->len, &near_neighbours, pinned);
	g_autoptr(GArray) kept = kept_copies(proposal, standing, file_in_brief);
	g_autofree bool *stored = g_new0(bool, workload->unit_count);
	uint64_t kept_bytes = 0;

	for (uint32_t c = 0; c < kept->len; c++) {
		stored[g_array_index(kept, struct copy, c).unit] = true;
		kept_bytes += workload->units[g_array_index(kept, struct copy, c).unit].size_bytes;
	}
	if (kept_bytes > brief->room_bytes)
		return NULL;
	owned(arranger) arranger =
		new_arranger(brief, workload, stored, brief->room_bytes - kept_bytes);
	g_autoptr(GArray) units = arranger_run(arranger, ARRANGE_FIRST_TOUCH, 0);

	proposal->write_bytes = arranger_unique_bytes(arranger);
	proposal->map = segments_cut(
		workload, kept, units,
		segments_target_bytes(kept_bytes + proposal->write_bytes, brief->disk_count));
	proposal->method = "extension";
	if ((double)(kept_bytes + proposal->write_bytes) >
	    brief->redundancy * (double)store_map_unique_bytes(proposal->map, workload))
		return NULL;
	return g_steal_pointer(&proposal);
}

void proposal_free(struct proposal *proposal)
{
	g_clear_pointer(&proposal->map, store_map_free);
	g_clear_pointer(&proposal->workload, workload_free);
	g_free(proposal->kept_from);
	g_free(proposal);
}
