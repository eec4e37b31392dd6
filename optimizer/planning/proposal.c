#include "optimizer/planning/proposal.h"

#include "optimizer/planning/mirror.h"
#include "optimizer/planning/opening.h"
#include "optimizer/planning/segments.h"

/* Compacting a segment then writes at most three bytes for each that it frees. */
#define MAX_DEAD_SHARE 0.25

struct proposal *propose_fresh(const struct brief *brief, struct recipe recipe)
{
	struct proposal *proposal = g_new0(struct proposal, 1);
	struct search unhurried = { brief->cancel, brief->search.threads };
	uint32_t visit_count = brief->trace->visits->len;

	proposal->workload = brief_learn(brief, visit_count, recipe.padding, NULL);
	owned(arranger) arranger = brief_arranger(brief, proposal->workload, &unhurried);

	proposal->map = recipe_lay_out(brief, &recipe, proposal->workload, visit_count, arranger);
	proposal->method = arrangement_name(recipe.arrangement);
	proposal->write_bytes = store_map_bytes(proposal->map, proposal->workload);
	return proposal;
}

/* The standing units, with their files as the brief numbers them. The dead ones are in the file
 * after those, each at a place of its own. */
static struct unit *carry_units(const struct brief *brief, const struct standing *standing)
{
	const struct workload *workload = standing->workload;
	struct unit *units = g_new0(struct unit, workload->unit_count + 1);

	for (uint32_t u = 0; u < workload->unit_count; u++)
		units[u] = (struct unit){ (uint64_t)u * MAX_UNIT_BYTES,
					  workload->units[u].size_bytes, brief->files.count };
	for (uint32_t file = 0; file < brief->files.count; file++) {
		uint32_t known = standing->file_in_workload[file];

		if (known == NONE)
			continue;
		for (uint32_t u = workload->first_unit[known]; u < workload->first_unit[known + 1];
		     u++) {
			if (standing->unit_is_dead && standing->unit_is_dead[u])
				continue;
			units[u] = workload->units[u];
			units[u].file = file;
		}
	}
	return units;
}

static bool is_dead(const struct brief *brief, const struct unit *carried)
{
	return carried->file == brief->files.count;
}

bool standing_has_losses(const struct brief *brief, const struct standing *standing)
{
	g_autofree struct unit *carried = carry_units(brief, standing);

	for (uint32_t u = 0; u < standing->workload->unit_count; u++)
		if (is_dead(brief, &carried[u]) && workload_unit_is_read(standing->workload, u))
			return true;
	return false;
}

GArray *standing_pushed_units(const struct brief *brief, const struct standing *standing)
{
	const struct store_map *map = standing->map;
	g_autofree struct unit *carried = carry_units(brief, standing);
	GArray *units = g_array_new(FALSE, FALSE, sizeof(struct unit));

	for (uint32_t i = 0; i < map->opening_count; i++) {
		for (uint32_t c = map->opening[i].first; c < map->opening[i].end; c++) {
			const struct unit *unit = &carried[map->copies[c].unit];

			if (!is_dead(brief, unit) && brief_pushes_to(brief, unit->file))
				g_array_append_val(units, *unit);
		}
	}
	return units;
}

/* Those that are there, and mostly alive. */
static bool *sound_segments(const struct brief *brief, const struct standing *standing,
			    const struct unit *carried)
{
	const struct store_map *map = standing->map;
	bool *is_sound = g_new(bool, map->segment_count);

	for (uint32_t s = 0; s < map->segment_count; s++) {
		double bytes = (double)store_map_segment_bytes(map, standing->workload, s);
		double dead_bytes = 0;

		for (uint32_t c = map->first_in_segment[s]; c < map->first_in_segment[s + 1]; c++)
			if (is_dead(brief, &carried[map->copies[c].unit]))
				dead_bytes += carried[map->copies[c].unit].size_bytes;
		is_sound[s] = !standing->segment_lost[s] && dead_bytes < bytes * MAX_DEAD_SHARE;
	}
	return is_sound;
}

/* Each repair adds a small segment. Once there are many, they are written again as one, which costs
 * far less than the fresh layout that too many segments would call for. */
static void drop_scraps(const struct brief *brief, const struct standing *standing, bool *is_kept)
{
	const struct store_map *map = standing->map;
	uint64_t target_bytes =
		segments_target_bytes(store_map_bytes(map, standing->workload), brief->disk_count);
	g_autofree bool *is_scrap = g_new(bool, map->segment_count);
	uint32_t count = 0;

	for (uint32_t s = 0; s < map->segment_count; s++)
		count += is_scrap[s] = store_map_segment_bytes(map, standing->workload, s) <
				       target_bytes / SEGMENTS_PER_DISK;
	for (uint32_t s = 0; count > SEGMENTS_PER_DISK && s < map->segment_count; s++)
		is_kept[s] &= !is_scrap[s];
}

static GArray *kept_units(const struct standing *standing, const struct unit *carried,
			  const bool *is_kept)
{
	const struct store_map *map = standing->map;
	g_autofree bool *is_listed = g_new0(bool, standing->workload->unit_count);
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
			bytes += store_map_segment_bytes(standing->map, standing->workload, s);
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
				.unit = workload_seek(proposal->workload, unit.file,
						      unit.offset_bytes),
				.segment = s,
			};

			g_array_append_val(copies, copy);
		}
	}
	return copies;
}

/* Orders what the kept units lack, within `room_bytes`, and notes its size in the proposal. */
static GArray *arrange_additions(struct proposal *proposal, const struct brief *brief,
				 const GArray *kept, uint64_t room_bytes)
{
	g_autofree bool *stored = g_new0(bool, proposal->workload->unit_count);

	for (uint32_t i = 0; i < kept->len; i++) {
		const struct unit *unit = &g_array_index(kept, struct unit, i);

		stored[workload_seek(proposal->workload, unit->file, unit->offset_bytes)] = true;
	}
	owned(arranger) arranger =
		arranger_new(proposal->workload, stored, room_bytes,
			     device_access_bytes(&brief->setup.store), &brief->search);

	proposal->write_bytes = arranger_unique_bytes(arranger);
	return arranger_run(arranger, ARRANGE_CHAINS, 0);
}

struct proposal *propose_extension(const struct brief *brief, const struct standing *standing)
{
	owned(proposal) proposal = g_new0(struct proposal, 1);
	g_autofree struct unit *carried = carry_units(brief, standing);
	g_autofree bool *is_kept = sound_segments(brief, standing, carried);

	drop_scraps(brief, standing, is_kept);
	uint64_t sound_bytes = kept_bytes(standing, is_kept);

	if (sound_bytes > brief->room_bytes)
		return NULL;
	/* A unit's first copy saves more than its mirror does, so mirrors count as room. */
	uint64_t room_bytes = brief->room_bytes - sound_bytes +
			      mirrors_spare_bytes(standing->workload, standing->map, is_kept);
	g_autoptr(GArray) pinned = kept_units(standing, carried, is_kept);
	struct workload *workload = proposal->workload =
		brief_learn(brief, brief->trace->visits->len, NO_PADDING, pinned);
	g_autoptr(GArray) units = arrange_additions(proposal, brief, pinned, room_bytes);

	proposal->is_repair = sound_bytes < store_map_bytes(standing->map, standing->workload);
	mirrors_thin_out(standing->workload, standing->map, room_bytes - proposal->write_bytes,
			 is_kept);
	note_kept(proposal, standing, is_kept);
	g_autoptr(GArray) kept = kept_copies(proposal, standing, carried);
	uint64_t bytes = kept_bytes(standing, is_kept) + proposal->write_bytes;

	proposal->map = segments_cut(workload, kept, units,
				     segments_target_bytes(bytes, brief->disk_count));
	proposal->method = "extension";
	opening_choose(brief, brief->trace->visits->len,
		       store_map_opening_bytes(standing->map, standing->workload), workload,
		       proposal->map);
	if ((double)bytes >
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
