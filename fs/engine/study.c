#include "fs/engine/study.h"

#include "fs/base/clock.h"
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

static uint32_t standing_file(const struct generation *generation, const struct file_record *record)
{
	const struct file_table *files = generation->manifest->files;
	uint32_t file = file_table_find(files, record->path);

	if (file == NONE || planner_file_is_retired(generation->planner, file) ||
	    !stamp_equal(&record->stamp, &file_table_at(files, file)->stamp))
		return NONE;
	return file;
}

static void compare_with_standing(struct study *study, const struct generation *generation)
{
	const struct manifest *manifest = generation->manifest;
	uint32_t file_count = study->survey->records->len;

	study->file_bytes = g_new(uint64_t, file_count);
	study->file_in_workload = g_new(uint32_t, file_count);
	for (uint32_t file = 0; file < file_count; file++) {
		const struct file_record *record = file_table_at(study->survey, file);

		study->file_bytes[file] = S_ISREG(record->mode) ? record->stamp.size_bytes : 0;
		study->file_in_workload[file] = standing_file(generation, record);
	}
	study->segment_lost = g_new(bool, manifest->map->segment_count);
	for (uint32_t s = 0; s < manifest->map->segment_count; s++)
		study->segment_lost[s] = generation->damaged[s];
	study->standing = (struct standing){ manifest->workload, manifest->map,
					     study->file_in_workload, study->segment_lost };
	study->has_standing = manifest->number > 0;
}

/* The standing files are surveyed too, so that no limit on the walk can make one look gone. */
static int survey(struct study *study, const struct dataset *dataset,
		  const struct file_table *standing, struct failure *why)
{
	g_autoptr(GPtrArray) known = g_ptr_array_new();

	g_ptr_array_extend(known, study->history->paths, NULL, NULL);
	for (uint32_t file = 0; file < standing->records->len; file++)
		g_ptr_array_add(known, (char *)file_table_at(standing, file)->path);
	return survey_dataset(dataset, known, study->history->paths->len ? MAX_SURVEYED_ENTRIES : 0,
			      study->job, &study->survey, why);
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
	job_begin_phase(job, "surveying the dataset", 0);
	recorder_flush(engine->server.recorder, NULL);
	int error = catalog_load_history(engine->catalog, &study->history, &study->last_visit, why);

	error = error ?: survey(study, engine->dataset, generation->manifest->files, why);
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
	if (study == study->engine->abandoned_study)
		return;
	g_clear_pointer(&study->history, history_free);
	g_clear_pointer(&study->survey, file_table_free);
	g_clear_pointer(&study->pushed, g_array_unref);
	g_free(study->file_bytes);
	g_free(study->file_in_workload);
	g_free(study->segment_lost);
	g_free(study);
}
