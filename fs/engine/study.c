#include "fs/engine/study.h"

#include "fs/base/clock.h"
#include "fs/engine/standing.h"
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

	if (!error && standing_follow_renames(study, generation)) {
		/* The new survey will have those renames in it. */
		changes_end_log(engine->changes);
		changes_begin_log(engine->changes);
		error = load_and_survey(study, generation, why);
	}
	error = error ?: standing_check(study, generation, why);
	if (error)
		return error;
	renumber_files(study->history, study->survey);
	generation_check_files(generation);
	standing_describe(study, generation);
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
