/* The current layout, held against a snapshot's survey of the dataset. */
#include "fs/maintain/snapshot.h"
#include "fs/maintain/state.h"

int snapshot_check_old_layout(struct snapshot *snapshot, const struct current_layout *layout,
			      struct failure *why)
{
	const struct unit_table *units = layout->manifest->units;
	struct checking checking = engine_checking(snapshot->engine, layout, snapshot->job);

	job_begin_phase(snapshot->job, "checking copies", 0);
	for (uint32_t file = 0; file < units->file_count; file++) {
		g_autofree char *path =
			validity_path(&checking.store->validity, layout->manifest, file);
		int error =
			units_have_file(units, file) ? check_file(&checking, path, NO_RANGE) : 0;

		if (error == -ECANCELED)
			return job_check(snapshot->job, why);
		if (error < 0 && error != -EAGAIN)
			return fail_errno(why, error, "cannot read %s/%s",
					  dataset_path(checking.dataset), path);
	}
	return 0;
}

void snapshot_describe_old_layout(struct snapshot *snapshot, const struct current_layout *layout)
{
	const struct manifest *manifest = layout->manifest;
	const struct unit_table *units = manifest->units;
	struct validity *validity = &snapshot->engine->store->validity;
	uint32_t *file_in_workload = indexes_of_none(snapshot->survey->records->len);
	bool *unit_is_dead = g_new0(bool, units->count);
	bool *segment_lost = g_new(bool, manifest->map->segment_count);
	g_autofree uint8_t *states = g_malloc(units->count + 1);

	snapshot->loss_count = validity->loss_count;
	snapshot->file_bytes = file_list_sizes(snapshot->survey);
	for (uint32_t file = 0; file < units->file_count; file++) {
		struct file_record known;
		g_autofree char *path = validity_describe(validity, manifest, file, &known, states);
		uint32_t number = path ? file_list_find(snapshot->survey, path) : NONE;

		if (number == NONE || !snapshot->file_bytes[number] ||
		    !units_have_file(units, file))
			continue;
		/* The surveyed stamp goes into the next manifest, so it has to vouch for the copies
		 * that are reused. */
		struct stamp *surveyed = &file_list_at(snapshot->survey, number)->stamp;
		bool is_vouched = stamp_equal_but_for_basis(&known.stamp, surveyed);

		for (uint32_t u = units->first_of_file[file]; u < units->first_of_file[file + 1];
		     u++) {
			unit_is_dead[u] = states[u] == UNIT_DEAD ||
					  !unit_lies_in(&units->at[u], surveyed->size_bytes);
			is_vouched &= states[u] != UNIT_UNCHECKED;
		}
		surveyed->basis = is_vouched ? known.stamp.basis : BASIS_NONE;
		file_in_workload[number] = file;
	}
	for (uint32_t s = 0; s < manifest->map->segment_count; s++)
		segment_lost[s] = layout->generation->damaged[s];
	snapshot->old_layout =
		(struct old_layout){ layout->predictor,	   manifest->map, file_in_workload,
				     segment_lost,	   unit_is_dead,  manifest->method,
				     manifest->steps.moves };
	snapshot->has_old_layout = manifest->number > 0;
}
