#include "fs/engine/study.h"

#include "fs/base/clock.h"
#include "fs/engine/checker.h"
#include "fs/rewrite/survey.h"

#define LAST_ROOM "last room"

/* The search then settles for the best that it has. */
#define SEARCH_BUDGET_NS (120 * NS_PER_S)
enum { SEARCH_THREADS = 2 };

static bool is_called_off(void *study)
{
	return ((struct study *)study)->is_called_off;
}

static bool is_in_a_hurry(void *context)
{
	const struct study *study = context;

	return study->is_called_off || monotonic_ns() > study->hurry_at_ns;
}

static void renumber_files(struct history *history, const struct file_table *survey)
{
	g_autofree uint32_t *number = g_new(uint32_t, history->paths->len);
	GArray *extents = history->trace.extents;

	for (uint32_t file = 0; file < history->paths->len; file++)
		number[file] = file_table_find(survey, history->paths->pdata[file]);
	for (uint32_t i = 0; i < extents->len; i++) {
		struct extent *extent = &g_array_index(extents, struct extent, i);

		extent->file = number[extent->file];
	}
}

static bool has_units(const struct workload *workload, uint32_t file)
{
	return workload->first_unit[file] < workload->first_unit[file + 1];
}

/* A file that is being written stays unchecked, in the next generation too. */
static int check_standing(struct study *study, struct generation *generation, struct failure *why)
{
	const struct workload *workload = generation->manifest->workload;
	struct checking checking = engine_checking(study->engine, generation, study->job);

	job_begin_phase(study->job, "checking copies", 0);
	for (uint32_t file = 0; file < workload->file_count; file++) {
		int error = has_units(workload, file) ? check_file(&checking, file, NO_UNITS) : 0;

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

static void compare_with_standing(struct study *study, struct generation *generation)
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
		    !has_units(manifest->workload, file))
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

/* The standing files are surveyed too, so that no limit on the walk can make one look gone. */
static int load_and_survey(struct study *study, struct generation *generation, struct failure *why)
{
	struct engine *engine = study->engine;
	g_autoptr(GPtrArray) known = g_ptr_array_new();

	g_clear_pointer(&study->history, history_free);
	g_clear_pointer(&study->survey, file_table_free);
	job_begin_phase(study->job, "surveying the dataset", 0);
	recorder_flush(engine->server.recorder, NULL);
	int error = catalog_load_history(engine->catalog, &study->history, &study->last_visit, why);

	if (error)
		return error;
	g_ptr_array_extend(known, study->history->paths, NULL, NULL);
	for (uint32_t file = 0; file < generation->manifest->workload->file_count; file++)
		g_ptr_array_add(known, (char *)validity_record(generation->validity, file).path);
	return survey_dataset(engine->dataset, known,
			      study->history->paths->len ? MAX_SURVEYED_ENTRIES : 0, study->job,
			      &study->survey, why);
}

/* Finds the files that were renamed behind our back and have not been read since. */
static bool follow_renames(struct study *study, struct generation *generation)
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

static struct room measure_room(struct engine *engine)
{
	const struct settings *settings = &engine->settings;
	struct room room = room_measure(engine->store, settings);
	json_auto_t *last = catalog_property(engine->catalog, LAST_ROOM);
	json_int_t bytes;
	double share;

	if (!settings->max_size_bytes && !json_unpack(last, "[FI]", &share, &bytes) &&
	    share == settings->max_size_share)
		room_hold_steady(&room, (uint64_t)bytes);
	return room;
}

void study_note_room(const struct study *study)
{
	const struct settings *settings = &study->engine->settings;
	double share = settings->max_size_bytes ? 0 : settings->max_size_share;

	catalog_set_property(study->engine->catalog, LAST_ROOM,
			     json_pack("[fI]", share, (json_int_t)study->room.total_bytes));
}

int study_begin(struct engine *engine, struct job *job, struct study **result, struct failure *why)
{
	owned(study) study = g_new0(struct study, 1);
	struct generation *generation = current_peek(&engine->current);

	study->engine = engine;
	study->job = job;
	changes_begin_log(engine->changes);
	int error = load_and_survey(study, generation, why);

	if (!error && follow_renames(study, generation)) {
		changes_end_log(engine->changes);
		changes_begin_log(engine->changes);
		error = load_and_survey(study, generation, why);
	}
	error = error ?: check_standing(study, generation, why);
	if (error)
		return error;
	renumber_files(study->history, study->survey);
	generation_check_files(generation);
	compare_with_standing(study, generation);
	study->room = measure_room(engine);
	study->hurry_at_ns = monotonic_ns() + SEARCH_BUDGET_NS;
	study->hurry = (struct stop){ is_in_a_hurry, study };
	study->cancel = (struct stop){ is_called_off, study };
	study->brief = (struct brief){
		.trace = &study->history->trace,
		.files = { study->survey->records->len, study->file_bytes },
		.setup = engine_setup(engine),
		.one_device = engine->devices.one_device,
		.disk_count = MAX(study->room.disk_count, 1),
		.redundancy = engine->settings.redundancy,
		.room_bytes = engine->options->rewrite ? room_for_copies(&study->room) : 0,
		.search = { &study->hurry, SEARCH_THREADS },
		.cancel = &study->cancel,
	};
	study->brief.pushed = study->pushed =
		standing_pushed_units(&study->brief, &study->standing);
	job_begin_phase(job, "choosing a layout", 0);
	*result = g_steal_pointer(&study);
	return 0;
}

void study_free(struct study *study)
{
	changes_end_log(study->engine->changes);
	if (study == study->engine->abandoned_study)
		return;
	g_clear_pointer(&study->history, history_free);
	g_clear_pointer(&study->survey, file_table_free);
	g_clear_pointer(&study->pushed, g_array_unref);
	g_free(study->file_bytes);
	g_free(study->file_in_workload);
	g_free(study->segment_lost);
	g_free(study->unit_is_dead);
	g_free(study);
}
