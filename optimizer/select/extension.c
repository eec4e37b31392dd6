/* Proposals that build on the standing generation. */
#include "optimizer/layout/preload_set.h"
#include "optimizer/layout/segments.h"
#include "optimizer/model/join.h"
#include "optimizer/select/proposal.h"

/* A segment with more that is dead is compacted, at three bytes written or less for each freed. */
#define MAX_DEAD_SHARE 0.25

/* The standing units, with their files as the inputs number them. The dead ones are in the file
 * after those, each at a place of its own. */
static struct unit *carry_units(const struct inputs *inputs, const struct standing *standing)
{
	const struct workload *workload = standing->workload;
	struct unit *units = g_new0(struct unit, workload->units->count + 1);

	for (uint32_t u = 0; u < workload->units->count; u++)
		units[u] = (struct unit){ (uint64_t)u * MAX_UNIT_BYTES,
					  workload->units->at[u].size_bytes, inputs->files.count };
	for (uint32_t file = 0; file < inputs->files.count; file++) {
		uint32_t known = standing->file_in_workload[file];

		if (known == NONE)
			continue;
		for (uint32_t u = workload->units->first_of_file[known];
		     u < workload->units->first_of_file[known + 1]; u++) {
			if (standing->unit_is_dead && standing->unit_is_dead[u])
				continue;
			units[u] = workload->units->at[u];
			units[u].file = file;
		}
	}
	return units;
}

static bool is_dead(const struct inputs *inputs, const struct unit *carried)
{
	return carried->file == inputs->files.count;
}

static bool has_losses(const struct inputs *inputs, const struct standing *standing,
		       const struct unit *carried)
{
	for (uint32_t u = 0; u < standing->workload->units->count; u++)
		if (is_dead(inputs, &carried[u]) && workload_unit_is_read(standing->workload, u))
			return true;
	return false;
}

bool standing_has_losses(const struct inputs *inputs, const struct standing *standing)
{
	g_autofree struct unit *carried = carry_units(inputs, standing);

	return has_losses(inputs, standing, carried);
}

GArray *standing_populated_units(const struct inputs *inputs, const struct standing *standing)
{
	const struct store_map *map = standing->map;
	g_autofree struct unit *carried = map->preload_count ? carry_units(inputs, standing) : NULL;
	GArray *units = g_array_new(FALSE, FALSE, sizeof(struct unit));

	for (uint32_t i = 0; i < map->preload_count; i++) {
		for (uint32_t c = map->preload[i].first; c < map->preload[i].end; c++) {
			const struct unit *unit = &carried[map->copies[c].unit];

			if (!is_dead(inputs, unit) && inputs_populate(inputs, unit->file))
				g_array_append_val(units, *unit);
		}
	}
	return units;
}

/* Those that are there, and mostly alive. */
static bool *sound_segments(const struct inputs *inputs, const struct standing *standing,
			    const struct unit *carried)
{
	const struct store_map *map = standing->map;
	bool *is_sound = g_new(bool, map->segment_count);

	for (uint32_t s = 0; s < map->segment_count; s++) {
		double bytes = (double)store_map_segment_bytes(map, s);
		double dead_bytes = 0;

		for (uint32_t c = map->first_in_segment[s]; c < map->first_in_segment[s + 1]; c++)
			if (is_dead(inputs, &carried[map->copies[c].unit]))
				dead_bytes += carried[map->copies[c].unit].size_bytes;
		is_sound[s] = !standing->segment_lost[s] && dead_bytes < bytes * MAX_DEAD_SHARE;
	}
	return is_sound;
}

/* Each repair adds a small segment. Once there are many, they are written again as one, which costs
 * far less than the fresh layout that too many segments would call for. */
static void drop_fragments(const struct inputs *inputs, const struct standing *standing,
			   bool *is_kept)
{
	const struct store_map *map = standing->map;
	uint64_t target_bytes = segments_target_bytes(store_map_bytes(map), inputs->disk_count);
	g_autofree bool *is_fragment = g_new(bool, map->segment_count);
	uint32_t count = 0;

	for (uint32_t s = 0; s < map->segment_count; s++)
		count += is_fragment[s] =
			store_map_segment_bytes(map, s) < target_bytes / SEGMENTS_PER_DISK;
	for (uint32_t s = 0; count > SEGMENTS_PER_DISK && s < map->segment_count; s++)
		is_kept[s] &= !is_fragment[s];
}

static GArray *kept_units(const struct standing *standing, const struct unit *carried,
			  const bool *is_kept)
{
	const struct store_map *map = standing->map;
	g_autofree bool *is_listed = g_new0(bool, standing->workload->units->count);
	GArray *units = g_array_new(FALSE, FALSE, sizeof(struct unit));

	for (uint32_t c = 0; c < map->copy_count; c++) {
		if (!is_kept[map->copies[c].segment] || is_listed[map->copies[c].unit])
			continue;
		g_array_append_val(units, carried[map->copies[c].unit]);
		is_listed[map->copies[c].unit] = true;
	}
	return units;
}

static uint64_t kept_bytes(const struct standing *standing, const bool *is_kept)
{
	uint64_t bytes = 0;

	for (uint32_t s = 0; s < standing->map->segment_count; s++)
		if (is_kept[s])
			bytes += store_map_segment_bytes(standing->map, s);
	return bytes;
}

static void note_kept(struct proposal *proposal, const struct standing *standing,
		      const bool *is_kept)
{
	proposal->kept_from = g_new(uint32_t, standing->map->segment_count);
	for (uint32_t s = 0; s < standing->map->segment_count; s++)
		if (is_kept[s])
			proposal->kept_from[proposal->kept_count++] = s;
}

static GArray *kept_copies(const struct proposal *proposal, const struct standing *standing,
			   const struct unit *carried)
{
	const uint32_t *first = standing->map->first_in_segment;
	GArray *copies = g_array_new(FALSE, FALSE, sizeof(struct copy));

	for (uint32_t s = 0; s < proposal->kept_count; s++) {
		for (uint32_t c = first[proposal->kept_from[s]];
		     c < first[proposal->kept_from[s] + 1]; c++) {
			struct unit unit = carried[standing->map->copies[c].unit];
			struct copy copy = {
				.unit = units_seek(proposal->workload->units, unit.file,
						   unit.offset_bytes),
				.segment = s,
			};

			g_array_append_val(copies, copy);
		}
	}
	return copies;
}

/* An extension goes on as the standing layout began, which held-back runs have approved. */
static struct candidate candidate_like(const struct inputs *inputs, const struct standing *standing)
{
	const struct store_map *map = standing->map;
	struct candidate candidate = PLAIN_CANDIDATE(START_CHAINS, 1);
	uint64_t unique_bytes = store_map_unique_bytes(map);

	candidate.moves_freely = store_map_bytes(map) > unique_bytes;
	if (candidate.moves_freely)
		candidate.redundancy = (double)store_map_bytes(map) / (double)unique_bytes;
	for (uint32_t u = 0; u < map->units->count && inputs_count_dataset(inputs); u++)
		if (workload_unit_is_read(standing->workload, u) && !store_map_copies(map, u))
			candidate.stores = STORE_WHAT_GAINS;
	return candidate;
}

struct extension {
	const struct inputs *inputs;
	const struct standing *standing;
	const struct unit *carried;
	const bool *is_kept; /* by segment */
	uint64_t room_bytes; /* for what is added */
	struct proposal *proposal;
	GArray *kept, *added; /* struct copy and uint32_t, in the proposal's units */
};

static GArray *arrange(const struct extension *extension, const struct workload *workload,
		       const GArray *kept)
{
	struct candidate candidate = candidate_like(extension->inputs, extension->standing);
	owned(arranger) arranger =
		arranger_new(extension->inputs, workload, kept, extension->room_bytes);

	return arranger_run(arranger, &candidate, &extension->proposal->steps);
}

static void extend_whole(struct extension *extension)
{
	const struct inputs *inputs = extension->inputs;
	struct proposal *proposal = extension->proposal;
	g_autoptr(GArray) pinned =
		kept_units(extension->standing, extension->carried, extension->is_kept);

	proposal->workload = inputs_learn(inputs, inputs->trace->visits->len, 0, pinned);
	extension->kept = kept_copies(proposal, extension->standing, extension->carried);
	extension->added = arrange(extension, proposal->workload, extension->kept);
}

/* The carried units as a table, or NULL if renames or losses have put them out of order. */
static struct unit_table *table_of_carried(const struct extension *extension)
{
	uint32_t count = extension->standing->map->units->count;
	const struct unit *units = extension->carried;

	for (uint32_t u = 1; u < count; u++)
		if (unit_compare(&units[u - 1], &units[u]) > 0)
			return NULL;
	return unit_table_new(g_memdup2(units, count * sizeof(*units)), count,
			      extension->inputs->files.count +
				      (count && is_dead(extension->inputs, &units[count - 1])));
}

/* By unit: whether the trace reads it, or a short gap could. */
static bool *find_touched(const struct unit_table *units, const struct inputs *inputs)
{
	const GArray *extents = inputs->trace->extents;
	bool *is_touched = g_new0(bool, units->count);

	for (uint32_t i = 0; i < extents->len; i++) {
		struct extent extent = g_array_index(extents, struct extent, i);

		extent.page_count += SHORT_GAP_BYTES / PAGE_BYTES;
		for (struct unit_run run = units_of_extent(units, &extent);
		     run.first < run.end && extent.file < inputs->files.count;)
			is_touched[run.first++] = true;
	}
	return is_touched;
}

static struct workload *learn_part(const struct inputs *inputs, const struct unit_table *units,
				   const bool *is_touched)
{
	g_autoptr(GArray) pinned = g_array_new(FALSE, FALSE, sizeof(struct unit));

	for (uint32_t u = 0; u < units->count; u++)
		if (is_touched[u])
			g_array_append_val(pinned, units->at[u]);
	return inputs_learn(inputs, inputs->trace->visits->len, 0, pinned);
}

/* Learns and arranges the latest visits alone, beside the copies that they touch. Every segment has
 * to be kept. */
static void extend_in_part(struct extension *extension, const struct unit_table *units,
			   uint32_t visit_count)
{
	const struct store_map *map = extension->standing->map;
	struct inputs inputs = *extension->inputs;
	struct trace latest;

	trace_copy_latest(&latest, inputs.trace, visit_count);
	inputs.trace = &latest;
	g_autofree bool *is_touched = find_touched(units, &inputs);
	owned(workload) part = learn_part(&inputs, units, is_touched);
	struct joined joined = workload_join(extension->standing->workload, units, part);
	g_autoptr(GArray) touched = g_array_new(FALSE, FALSE, sizeof(struct copy));

	extension->proposal->workload = joined.workload;
	extension->proposal->known_count = extension->standing->workload->requirement_count;
	extension->kept = g_array_sized_new(FALSE, FALSE, sizeof(struct copy), map->copy_count);
	for (const struct copy *copy = map->copies; copy < map->copies + map->copy_count; copy++) {
		const struct unit *unit = &units->at[copy->unit];

		g_array_append_vals(
			extension->kept,
			&(struct copy){ joined.from_base[copy->unit], .segment = copy->segment },
			1);
		if (is_touched[copy->unit])
			g_array_append_vals(touched,
					    &(struct copy){ units_seek(part->units, unit->file,
								       unit->offset_bytes),
							    .segment = copy->segment },
					    1);
	}
	/* Held-back runs have chosen to have no store, and so little cannot overturn that. */
	extension->added = map->copy_count ? arrange(extension, part, touched)
					   : g_array_new(FALSE, FALSE, sizeof(uint32_t));
	for (uint32_t i = 0; i < extension->added->len; i++)
		g_array_index(extension->added, uint32_t, i) =
			joined.from_part[g_array_index(extension->added, uint32_t, i)];
	g_free(joined.from_base);
	g_free(joined.from_part);
	trace_clear(&latest);
}

struct proposal *propose_extension(const struct inputs *inputs, const struct standing *standing,
				   uint32_t visit_count)
{
	owned(proposal) proposal = g_new0(struct proposal, 1);
	g_autofree struct unit *carried = carry_units(inputs, standing);
	g_autofree bool *is_kept = sound_segments(inputs, standing, carried);

	drop_fragments(inputs, standing, is_kept);
	uint64_t sound_bytes = kept_bytes(standing, is_kept);

	if (sound_bytes > inputs->room_bytes)
		return NULL;
	struct inputs unhurried = inputs_unhurried(inputs);
	struct extension extension = {
		&unhurried,	     standing, carried, is_kept, inputs->room_bytes - sound_bytes,
		.proposal = proposal
	};

	note_kept(proposal, standing, is_kept);
	proposal->is_repair = sound_bytes < store_map_bytes(standing->map);
	bool is_part = visit_count < inputs->trace->visits->len && !proposal->is_repair &&
		       !has_losses(inputs, standing, carried);
	owned(unit_table) units = is_part ? table_of_carried(&extension) : NULL;

	if (units)
		extend_in_part(&extension, units, visit_count);
	else
		extend_whole(&extension);
	g_autoptr(GArray) kept = extension.kept;
	g_autoptr(GArray) added = extension.added;

	proposal->write_bytes = sequence_bytes(proposal->workload->units, added);
	uint64_t bytes = sound_bytes + proposal->write_bytes;

	proposal->map = segments_cut(proposal->workload, kept, added,
				     segments_target_bytes(bytes, inputs->disk_count));
	proposal->method = "extension";
	preload_set_choose(inputs, inputs->trace->visits->len,
			   store_map_preload_bytes(standing->map), proposal->workload,
			   proposal->map);
	if ((double)bytes > inputs->redundancy * (double)store_map_unique_bytes(proposal->map))
		return NULL;
	return g_steal_pointer(&proposal);
}
