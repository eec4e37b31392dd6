#include "fs/engine/standing.h"

#include "fs/engine/checker.h"

int standing_check(struct study *study, struct generation *generation, struct failure *why)
{
	const struct workload *workload = generation->manifest->workload;
	struct checking checking = engine_checking(study->engine, generation, study->job);

	job_begin_phase(study->job, "checking copies", 0);
	for (uint32_t file = 0; file < workload->file_count; file++) {
		int error = workload_has_units(workload, file)
				    ? check_file(&checking, file, NO_UNITS)
				    : 0;

		if (error == -ECANCELED)
			return job_check(study->job, why);
		if (error < 0 && error != -EAGAIN)
			return fail_errno(why, error, "cannot read %s/%s",
					  dataset_path(checking.dataset),
					  validity_record(generation->validity, file).path);
	}
	return 0;
}

/* The surveyed stamp goes into the next manifest, so it has to vouch for the copies that are kept.
 * `known` is from before the states were taken. */
static void carry_file(struct study *study, struct generation *generation, uint32_t file,
		       const struct file_record *known, const uint8_t *states,
		       struct file_record *surveyed)
{
	const struct workload *workload = generation->manifest->workload;
	struct file_record now = validity_record(generation->validity, file);
	bool is_vouched = stamp_equal(&known->stamp, &now.stamp) &&
			  stamp_equal_but_for_basis(&known->stamp, &surveyed->stamp);

	for (uint32_t u = workload->first_unit[file]; u < workload->first_unit[file + 1]; u++) {
		study->unit_is_dead[u] =
			states[u] == UNIT_DEAD ||
			!unit_lies_in(&workload->units[u], surveyed->stamp.size_bytes);
		is_vouched &= states[u] != UNIT_UNCHECKED;
	}
	surveyed->stamp.basis = is_vouched ? known->stamp.basis : BASIS_NONE;
}

void standing_describe(struct study *study, struct generation *generation)
{
	const struct manifest *manifest = generation->manifest;
	uint32_t file_count = study->survey->records->len;
	g_autofree struct file_record *known =
		g_new(struct file_record, manifest->workload->file_count);

	for (uint32_t file = 0; file < manifest->workload->file_count; file++)
		known[file] = validity_record(generation->validity, file);
	study->loss_count = validity_loss_count(generation->validity);
	g_autofree uint8_t *states = validity_states(generation->validity);

	study->file_bytes = g_new(uint64_t, file_count);
	study->file_in_workload = g_new(uint32_t, file_count);
	study->unit_is_dead = g_new0(bool, manifest->workload->unit_count);
	for (uint32_t file = 0; file < file_count; file++) {
		const struct file_record *record = file_table_at(study->survey, file);

		study->file_bytes[file] = S_ISREG(record->mode) ? record->stamp.size_bytes : 0;
		study->file_in_workload[file] = NONE;
	}
	for (uint32_t file = 0; file < manifest->workload->file_count; file++) {
		uint32_t surveyed = file_table_find(study->survey, known[file].path);

		if (surveyed == NONE || known[file].is_void || !study->file_bytes[surveyed] ||
		    !workload_has_units(manifest->workload, file))
			continue;
		study->file_in_workload[surveyed] = file;
		carry_file(study, generation, file, &known[file], states,
			   file_table_at(study->survey, surveyed));
	}
	study->segment_lost = g_new(bool, manifest->map->segment_count);
	for (uint32_t s = 0; s < manifest->map->segment_count; s++)
		study->segment_lost[s] = generation->damaged[s];
	study->standing =
		(struct standing){ manifest->workload, manifest->map, study->file_in_workload,
				   study->segment_lost, study->unit_is_dead };
	study->has_standing = manifest->number > 0;
}

bool standing_follow_renames(struct study *study, struct generation *generation)
{
	bool found = false;

	for (uint32_t surveyed = 0; surveyed < study->survey->records->len; surveyed++) {
		const struct file_record *record = file_table_at(study->survey, surveyed);

		if (!S_ISREG(record->mode) ||
		    validity_find(generation->validity, record->path) != NONE)
			continue;
		uint32_t file =
			validity_find_akin(generation->validity, &record->stamp, record->path);

		found |= file != NONE && engine_follow_rename(study->engine, generation, file);
	}
	return found;
}
