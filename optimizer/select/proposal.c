#include "optimizer/select/proposal.h"

#include "optimizer/layout/hot_set.h"
#include "optimizer/layout/segments.h"

/* A segment with more that is dead is compacted, at three bytes written or less for each freed. */
#define MAX_DEAD_SHARE 0.25

/* The method goes into the manifest, where it is all that tells the next extension how to start. */
static const struct {
	const char *fresh, *extension;
} methods[START_COUNT] = {
	[START_DATASET_ORDER] = { "dataset order", "extension" },
	[START_CHAINS] = { "chains", "extension of chains" },
	[START_FIRST_TOUCH] = { "first touch", "extension of first touch" },
};

static uint64_t count_further_copies(const struct store_map *map)
{
	uint64_t count = map->copy_count;

	for (uint32_t u = 0; u < map->units->count; u++)
		count -= store_map_copies(map, u) > 0;
	return count;
}

struct proposal *propose_fresh(const struct inputs *inputs, struct candidate candidate)
{
	struct proposal *proposal = g_new0(struct proposal, 1);
	struct inputs unhurried = inputs_unhurried(inputs);
	uint32_t visit_count = inputs->trace->visits->len;

	proposal->workload = inputs_learn(inputs, visit_count, candidate.sibling_share, NULL);
	owned(arranger) arranger =
		arranger_new(&unhurried, proposal->workload, visit_count, NULL, inputs->room_bytes);

	proposal->map = candidate_lay_out(inputs, &candidate, proposal->workload, arranger,
					  &proposal->steps.moves);
	proposal->steps.copies = count_further_copies(proposal->map);
	proposal->method = proposal->map->copy_count ? methods[candidate.start].fresh : "no store";
	proposal->write_bytes = store_map_bytes(proposal->map);
	return proposal;
}

void proposal_free(struct proposal *proposal)
{
	g_clear_pointer(&proposal->map, store_map_free);
	g_clear_pointer(&proposal->workload, workload_free);
	g_free(proposal->reused_from);
	g_free(proposal);
}

/* Extensions */

/* The ranges (struct unit) of the old preload set, in those files that the inputs have. */
static GArray *hot_ranges(const struct inputs *inputs, const struct old_layout *old_layout,
			  bool only_populated)
{
	const struct store_map *map = old_layout->map;
	g_autofree uint32_t *file_in_inputs = indexes_of_none(map->units->file_count);
	GArray *ranges = g_array_new(FALSE, FALSE, sizeof(struct unit));

	for (uint32_t file = 0; map->preload_count && file < inputs->files.count; file++)
		if (old_layout->file_in_workload[file] != NONE)
			file_in_inputs[old_layout->file_in_workload[file]] = file;
	for (uint32_t i = 0; i < map->preload_count; i++) {
		for (uint32_t c = map->preload[i].first; c < map->preload[i].end; c++) {
			struct unit range = map->units->at[map->copies[c].unit];

			range.file = file_in_inputs[range.file];
			if (range.file != NONE &&
			    (!only_populated || inputs_populate(inputs, range.file)))
				g_array_append_val(ranges, range);
		}
	}
	return ranges;
}

GArray *old_layout_populated_units(const struct inputs *inputs, const struct old_layout *old_layout)
{
	return hot_ranges(inputs, old_layout, true);
}

struct extension {
	struct inputs inputs; /* with the visits that it learns from */
	const struct old_layout *old_layout;
	/* The old units, with their files as the inputs number them. The dead ones are in the
	 * file after those, each at a place of its own. */
	struct unit *carried;
	uint64_t reused_bytes;
	struct proposal *proposal;
};

static bool is_dead(const struct extension *extension, uint32_t unit)
{
	return extension->carried[unit].file == extension->inputs.files.count;
}

static void carry_units(struct extension *extension)
{
	const struct old_layout *old_layout = extension->old_layout;
	const struct unit_table *units = old_layout->map->units;
	uint32_t file_count = extension->inputs.files.count;

	for (uint32_t u = 0; u < units->count; u++)
		extension->carried[u] = (struct unit){ (uint64_t)u * MAX_UNIT_BYTES,
						       units->at[u].size_bytes, file_count };
	for (uint32_t file = 0; file < file_count; file++) {
		uint32_t known = old_layout->file_in_workload[file];

		if (known == NONE)
			continue;
		for (uint32_t u = units->first_of_file[known]; u < units->first_of_file[known + 1];
		     u++) {
			if (old_layout->unit_is_dead && old_layout->unit_is_dead[u])
				continue;
			extension->carried[u] = units->at[u];
			extension->carried[u].file = file;
		}
	}
	for (uint32_t u = 0; u < units->count; u++)
		extension->proposal->is_repair |=
			is_dead(extension, u) && workload_unit_is_read(old_layout->workload, u);
}

/* Keeps the segments that are there and mostly alive. Each repair adds a small one, a fragment.
 * Once those are many they are written again as one, which costs far less than the fresh layout
 * that too many segments would call for. */
static void reuse_segments(struct extension *extension)
{
	const struct store_map *map = extension->old_layout->map;
	struct proposal *proposal = extension->proposal;
	uint64_t fragment_bytes =
		segments_target_bytes(store_map_bytes(map), extension->inputs.disk_count) /
		SEGMENTS_PER_DISK;
	uint32_t fragment_count = 0;

	proposal->reused_from = g_new(uint32_t, map->segment_count);
	for (uint32_t s = 0; s < map->segment_count; s++)
		fragment_count += store_map_segment_bytes(map, s) < fragment_bytes;
	for (uint32_t s = 0; s < map->segment_count; s++) {
		uint64_t bytes = store_map_segment_bytes(map, s);
		double dead_bytes = 0;

		for (uint32_t c = map->first_in_segment[s]; c < map->first_in_segment[s + 1]; c++)
			if (is_dead(extension, map->copies[c].unit))
				dead_bytes += map->units->at[map->copies[c].unit].size_bytes;
		if (extension->old_layout->segment_lost[s] ||
		    dead_bytes >= (double)bytes * MAX_DEAD_SHARE ||
		    (bytes < fragment_bytes && fragment_count > SEGMENTS_PER_DISK))
			continue;
		proposal->reused_from[proposal->reused_count++] = s;
		extension->reused_bytes += bytes;
	}
	proposal->is_repair |= proposal->reused_count < map->segment_count;
}

/* The copies (struct copy) in the reused segments of those units that a table has, by its numbers.
 */
static GArray *reused_copies(const struct extension *extension, const struct unit_table *units)
{
	const struct store_map *map = extension->old_layout->map;
	GArray *copies = g_array_new(FALSE, FALSE, sizeof(struct copy));

	for (uint32_t s = 0; s < extension->proposal->reused_count; s++) {
		const uint32_t *first = &map->first_in_segment[extension->proposal->reused_from[s]];

		for (uint32_t c = first[0]; c < first[1]; c++) {
			const struct unit *unit = &extension->carried[map->copies[c].unit];
			uint32_t u = unit->file < units->file_count
					     ? units_seek(units, unit->file, unit->offset_bytes)
					     : NONE;

			if (u < units->count && !unit_compare(&units->at[u], unit))
				g_array_append_vals(copies, &(struct copy){ u, .segment = s }, 1);
		}
	}
	return copies;
}

/* The carried units as a table, or NULL if renames or losses have put them out of order. */
static struct unit_table *table_of_carried(const struct extension *extension)
{
	const struct store_map *map = extension->old_layout->map;
	uint32_t count = map->units->count;
	const struct unit *units = extension->carried;

	for (uint32_t u = 1; u < count; u++)
		if (unit_compare(&units[u - 1], &units[u]) > 0)
			return NULL;
	return unit_table_new(g_memdup2(units, count * sizeof(*units)), count,
			      extension->inputs.files.count +
				      (count && is_dead(extension, count - 1)));
}

/* Learns with some old units cut as they are: those in the reused segments, or, given the
 * `carried` table, those that the visits read or that a short gap could take in. */
static struct workload *learn(const struct extension *extension, const struct unit_table *carried)
{
	const struct inputs *inputs = &extension->inputs;
	const struct store_map *map = extension->old_layout->map;
	g_autofree bool *is_pinned = g_new0(bool, map->units->count);
	g_autoptr(GArray) pinned = g_array_new(FALSE, FALSE, sizeof(struct unit));

	for (uint32_t i = 0; carried && i < inputs->trace->extents->len; i++) {
		struct extent extent = g_array_index(inputs->trace->extents, struct extent, i);

		extent.page_count += SHORT_GAP_BYTES / PAGE_BYTES;
		for (struct unit_run run = units_of_extent(carried, &extent);
		     run.first < run.end && extent.file < inputs->files.count;)
			is_pinned[run.first++] = true;
	}
	for (uint32_t s = 0; !carried && s < extension->proposal->reused_count; s++) {
		const uint32_t *first = &map->first_in_segment[extension->proposal->reused_from[s]];

		for (uint32_t c = first[0]; c < first[1]; c++)
			is_pinned[map->copies[c].unit] = true;
	}
	for (uint32_t u = 0; u < map->units->count; u++)
		if (is_pinned[u])
			g_array_append_val(pinned, extension->carried[u]);
	return inputs_learn(inputs, inputs->trace->visits->len, 0, pinned);
}

/* An extension goes on as the old layout began, which held-back runs have approved. */
static struct arrangement arrange(const struct extension *extension,
				  const struct workload *workload, bool is_part)
{
	const struct inputs *inputs = &extension->inputs;
	const struct old_layout *old_layout = extension->old_layout;
	const struct store_map *map = old_layout->map;
	g_autoptr(GArray) ranges = hot_ranges(inputs, old_layout, false);
	g_autoptr(GArray) reused = reused_copies(extension, workload->units);
	owned(arranger) arranger =
		arranger_new(inputs, workload, inputs->trace->visits->len, reused,
			     inputs->room_bytes - extension->reused_bytes);
	uint64_t unique_bytes = store_map_unique_bytes(map);
	struct candidate candidate = {
		.redundancy =
			unique_bytes ? (double)store_map_bytes(map) / (double)unique_bytes : 1,
		.moves_freely = store_map_bytes(map) > unique_bytes,
		.preload_bytes = store_map_preload_bytes(map),
		.hot_ranges = ranges,
	};

	for (enum start start = 0; start < START_COUNT; start++)
		if (!g_strcmp0(old_layout->method, methods[start].fresh) ||
		    !g_strcmp0(old_layout->method, methods[start].extension))
			candidate.start = start;
	for (uint32_t u = 0; u < map->units->count && inputs_count_dataset(inputs); u++)
		if (workload_unit_is_read(old_layout->workload, u) && !store_map_copies(map, u))
			candidate.stores = STORE_WHAT_GAINS;
	/* Held-back runs have chosen to have no store, and a small part cannot overturn that. */
	if (is_part && !map->copy_count)
		candidate.stores = STORE_NOTHING;
	extension->proposal->method = methods[candidate.start].extension;
	return arranger_run(arranger, &candidate);
}

/* Makes the proposal's map of the reused segments and the added copies. */
static void make_map(const struct extension *extension, const struct arrangement *added)
{
	const struct store_map *old = extension->old_layout->map;
	struct proposal *proposal = extension->proposal;
	g_autoptr(GArray) reused = reused_copies(extension, proposal->workload->units);
	struct store_map *map = proposal->map = segments_cut(
		proposal->workload, reused, added->units, extension->inputs.disk_count);

	/* What is alive of the preload set stays in it, and what had to be copied again joins it.
	 */
	for (uint32_t s = 0, run = 0; s < proposal->reused_count; s++) {
		const uint32_t *first = &old->first_in_segment[proposal->reused_from[s]];

		g_assert(map->first_in_segment[s + 1] - map->first_in_segment[s] ==
			 first[1] - first[0]);
		for (uint32_t c = first[0]; c < first[1]; c++) {
			while (run < old->preload_count && old->preload[run].end <= c)
				run++;
			if (run < old->preload_count && old->preload[run].first <= c &&
			    !is_dead(extension, old->copies[c].unit))
				preload_set_add(map, map->first_in_segment[s] + c - first[0]);
		}
	}
	for (uint32_t c = 0; c < added->hot_count; c++)
		preload_set_add(map, reused->len + c);
	proposal->write_bytes = store_map_bytes(map) - extension->reused_bytes;
	/* A manifest does not say which copies were moved, so dropped ones take their share along.
	 */
	proposal->steps.moves =
		added->move_count + MIN(extension->old_layout->move_count, old->copy_count) *
					    reused->len / MAX(old->copy_count, 1);
	proposal->steps.copies = count_further_copies(map);
}

struct proposal *propose_extension(const struct inputs *inputs, const struct old_layout *old_layout,
				   uint32_t visit_count)
{
	owned(proposal) proposal = g_new0(struct proposal, 1);
	g_autofree struct unit *carried = g_new0(struct unit, old_layout->map->units->count + 1);
	struct extension extension = { inputs_unhurried(inputs), old_layout, carried, 0, proposal };
	struct trace latest = { 0 };

	carry_units(&extension);
	reuse_segments(&extension);
	if (extension.reused_bytes > inputs->room_bytes)
		return NULL;

	/* With this table, the latest visits are learnt and arranged alone. */
	owned(unit_table) base = visit_count < inputs->trace->visits->len && !proposal->is_repair
					 ? table_of_carried(&extension)
					 : NULL;

	if (base) {
		trace_copy_latest(&latest, inputs->trace, visit_count);
		extension.inputs.trace = &latest;
		proposal->known_count = old_layout->workload->requirement_count;
	}

	owned(workload) learnt = learn(&extension, base);
	struct arrangement added = arrange(&extension, learnt, base);

	proposal->workload = base ? workload_join(old_layout->workload, base, learnt, added.units)
				  : g_steal_pointer(&learnt);
	make_map(&extension, &added);
	g_array_unref(added.units);
	trace_clear(&latest);
	if ((double)store_map_bytes(proposal->map) >
	    inputs->redundancy * (double)store_map_unique_bytes(proposal->map))
		return NULL;
	return g_steal_pointer(&proposal);
}
