#include "fs/maintain/standing.h"

#include <errno.h>

#include "fs/maintain/checker.h"

int standing_check(struct snapshot *snapshot, struct generation *generation, struct failure *why)
{
	const struct unit_table *units = generation->manifest->units;
	struct checking checking = engine_checking(snapshot->engine, generation, snapshot->job);

	job_begin_phase(snapshot->job, "checking copies", 0);
	for (uint32_t file = 0; file < units->file_count; file++) {
		int error =
			units_have_file(units, file) ? check_file(&checking, file, NO_UNITS) : 0;

		if (error == -ECANCELED)
			return job_check(snapshot->job, why);
		if (error < 0 && error != -EAGAIN)
			return fail_errno(why, error, "cannot read %s/%s",
					  dataset_path(checking.dataset),
					  validity_record(generation->validity, file).path);
	}
	return 0;
}

/* The surveyed stamp goes into the next manifest, so it has to vouch for the copies that are kept.
 * `known` is from before the states were taken. */
static void carry_file(struct snapshot *snapshot, struct generation *generation, uint32_t file,
		       const struct file_record *known, const uint8_t *states,
		       struct file_record *surveyed)
{
	const struct unit_table *units = generation->manifest->units;
	struct file_record now = validity_record(generation->validity, file);
	bool is_vouched = stamp_equal(&known->stamp, &now.stamp) &&
			  stamp_equal_but_for_basis(&known->stamp, &surveyed->stamp);

	for (uint32_t u = units->first_of_file[file]; u < units->first_of_file[file + 1]; u++) {
		snapshot->unit_is_dead[u] =
			states[u] == UNIT_DEAD ||
			!unit_lies_in(&units->at[u], surveyed->stamp.size_bytes);
		is_vouched &= states[u] != UNIT_UNCHECKED;
	}
	surveyed->stamp.basis = is_vouched ? known->stamp.basis : BASIS_NONE;
}

void standing_describe(struct snapshot *snapshot, struct generation *generation)
{
	const struct manifest *manifest = generation->manifest;
	uint32_t file_count = snapshot->survey->records->len;
	g_autofree struct file_record *known =
		g_new(struct file_record, manifest->units->file_count);

	for (uint32_t file = 0; file < manifest->units->file_count; file++)
		known[file] = validity_record(generation->validity, file);
	snapshot->loss_count = validity_loss_count(generation->validity);
	g_autofree uint8_t *states = validity_states(generation->validity);

	snapshot->file_bytes = file_table_sizes(snapshot->survey);
	snapshot->file_in_workload = g_new(uint32_t, file_count);
	snapshot->unit_is_dead = g_new0(bool, manifest->units->count);
	for (uint32_t file = 0; file < file_count; file++)
		snapshot->file_in_workload[file] = NONE;
	for (uint32_t file = 0; file < manifest->units->file_count; file++) {
		uint32_t surveyed = file_table_find(snapshot->survey, known[file].path);

		if (surveyed == NONE || known[file].is_void || !snapshot->file_bytes[surveyed] ||
		    !units_have_file(manifest->units, file))
			continue;
		snapshot->file_in_workload[surveyed] = file;
		carry_file(snapshot, generation, file, &known[file], states,
			   file_table_at(snapshot->survey, surveyed));
	}
	snapshot->segment_lost = g_new(bool, manifest->map->segment_count);
	for (uint32_t s = 0; s < manifest->map->segment_count; s++)
		snapshot->segment_lost[s] = generation->damaged[s];
	snapshot->standing =
		(struct standing){ current_service(&snapshot->engine->current)->predictor,
				   manifest->map,
				   snapshot->file_in_workload,
				   snapshot->segment_lost,
				   snapshot->unit_is_dead,
				   manifest->method,
				   manifest->steps.moves };
	snapshot->has_standing = manifest->number > 0;
}

bool standing_follow_renames(struct snapshot *snapshot, struct generation *generation)
{
	bool found = false;

	for (uint32_t surveyed = 0; surveyed < snapshot->survey->records->len; surveyed++) {
		const struct file_record *record = file_table_at(snapshot->survey, surveyed);

		if (!S_ISREG(record->mode) ||
		    validity_find(generation->validity, record->path) != NONE)
			continue;
		uint32_t file =
			validity_find_akin(generation->validity, &record->stamp, record->path);

		found |= file != NONE && engine_follow_rename(snapshot->engine, generation, file);
	}
	return found;
}
