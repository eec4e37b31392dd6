#include "fs/maintain/snapshot.h"

#include "fs/base/clock.h"
#include "fs/maintain/rewrite/survey.h"
#include "fs/maintain/state.h"

#define LAST_ROOM "last room"

/* The search then settles for the best that it has, and the rest of the whole is for making
 * that. */
#define SEARCH_BUDGET_NS (90 * NS_PER_S)
#define HASTY_BUDGET_NS (3 * NS_PER_S)
#define WHOLE_BUDGET_NS (120 * NS_PER_S)
enum { SEARCH_THREADS = 2, MOST_HALVINGS = 5 };
/* By then there is no time left to take, and each further cut halves the history. */
enum { CUTS_OF_TIME = 4 };

static const uint32_t most_entries[] = {
	[SNAPSHOT_HASTY] = MAX_SURVEYED_ENTRIES / 100, [SNAPSHOT_THOROUGH] = MAX_SURVEYED_ENTRIES
};

static int64_t after_cuts(const struct snapshot *snapshot, int64_t whole)
{
	return whole >> 2 * MIN(snapshot->cut_count, CUTS_OF_TIME + MOST_HALVINGS);
}

/* The old layout's files are surveyed too, so that no limit on the walk can make one look gone. */
static int load_and_survey(struct snapshot *snapshot, const struct manifest *manifest,
			   struct failure *why)
{
	struct engine *engine = snapshot->engine;
	g_autoptr(GPtrArray) known = g_ptr_array_new_with_free_func(g_free);

	g_clear_pointer(&snapshot->history, history_free);
	g_clear_pointer(&snapshot->survey, file_list_free);
	job_begin_phase(snapshot->job, "surveying the dataset", 0);
	recorder_flush(engine->recorder, NULL);
	int error = catalog_load_history(engine->catalog, &snapshot->history, &snapshot->last_visit,
					 why);

	if (error)
		return error;
	for (uint32_t i = 0; i < snapshot->history->paths->len; i++)
		g_ptr_array_add(known, g_strdup(snapshot->history->paths->pdata[i]));
	for (uint32_t file = 0; file < manifest->units->file_count; file++)
		g_ptr_array_add(known, validity_path(&engine->store->validity, manifest, file));
	/* Files that were not read matter only as siblings to be stored. */
	bool walks =
		snapshot->history->paths->len && !(dataset_traits(engine->dataset) & FS_UNPROVEN);

	return survey_dataset(
		engine->dataset, known,
		walks ? (uint32_t)after_cuts(snapshot, most_entries[snapshot->thoroughness]) : 0,
		snapshot->job, &snapshot->survey, why);
}

/* Copies of unproven files could not serve. If no others have been read, the optimizer only learns
 * what to fetch ahead. Otherwise they count as empty, but for those that have copies already.
 * Returns whether anything may be copied. */
static bool leave_out_unproven(struct snapshot *snapshot, const struct manifest *manifest)
{
	const GPtrArray *paths = snapshot->history->paths;
	bool has_proven = false, has_unproven = false;

	for (uint32_t i = 0; i < paths->len; i++) {
		uint32_t file = file_list_find(snapshot->survey, paths->pdata[i]);

		if (file != NONE)
			*(file_list_at(snapshot->survey, file)->is_unproven ? &has_unproven
									    : &has_proven) = true;
	}
	if (has_unproven && !has_proven)
		return false;
	for (uint32_t file = 0; file < snapshot->survey->records->len; file++) {
		struct file_record *record = file_list_at(snapshot->survey, file);

		const struct stored_file *entry = snapshot->entries->pdata[file];

		if (record->is_unproven && S_ISREG(record->mode) &&
		    (!manifest->map->copy_count || entry->number == NONE))
			record->stamp.size_bytes = 0;
	}
	return true;
}

struct room snapshot_measure_room(struct engine *engine)
{
	const struct settings *settings = &engine->settings;
	struct room room = room_measure(&engine->store->disks, settings);
	json_auto_t *last = catalog_property(engine->catalog, LAST_ROOM);
	json_int_t bytes;
	double share;

	if (!settings->max_size_bytes && !json_unpack(last, "[FI]", &share, &bytes) &&
	    share == settings->max_size_share)
		room_hold_steady(&room, (uint64_t)bytes);
	return room;
}

void snapshot_note_room(const struct snapshot *snapshot)
{
	const struct settings *settings = &snapshot->engine->settings;
	double share = settings->max_size_bytes ? 0 : settings->max_size_share;

	catalog_set_property(
		snapshot->engine->catalog, LAST_ROOM,
		json_pack("[fI]", share, (json_int_t)snapshot->whole_room.total_bytes));
}

/* Finds the files that were renamed behind our back and have not been read since. Returns whether
 * there were any, and so whether the history has moved. */
static bool follow_renames(struct snapshot *snapshot)
{
	bool found = false;

	for (uint32_t file = 0; file < snapshot->survey->records->len; file++) {
		const struct file_record *record = file_list_at(snapshot->survey, file);

		found |= S_ISREG(record->mode) &&
			 engine_follow_rename(snapshot->engine, record->path, &record->stamp);
	}
	return found;
}

int snapshot_begin(struct engine *engine, struct job *job, enum thoroughness thoroughness,
		   unsigned cut_count, struct snapshot **result, struct failure *why)
{
	owned(snapshot) snapshot = g_new0(struct snapshot, 1);
	const struct current_layout *layout = layout_current(&engine->layouts);

	snapshot->engine = engine;
	snapshot->job = job;
	snapshot->thoroughness = thoroughness;
	snapshot->cut_count = cut_count;
	int error = load_and_survey(snapshot, layout->manifest, why);

	if (!error && follow_renames(snapshot))
		error = load_and_survey(snapshot, layout->manifest, why);
	if (error)
		return error;
	snapshot->entries = store_hold_files(engine->store, snapshot->survey);
	error = snapshot_check_old_layout(snapshot, layout, why);
	if (error)
		return error;
	snapshot->may_copy =
		leave_out_unproven(snapshot, layout->manifest) && engine->options->rewrite;
	survey_renumber(snapshot->survey, snapshot->history);
	generation_check_files(layout->generation);
	snapshot_describe_old_layout(snapshot, layout);
	snapshot->file_nodes = file_list_nodes(snapshot->survey);
	if (pins_are_in_the_way(engine))
		pins_give_way(engine);
	snapshot->whole_room = snapshot_measure_room(engine);
	snapshot->room = room_less_pins(snapshot->whole_room, &engine->store->disks,
					log_reserved_bytes(engine->store->log));
	snapshot->inputs = (struct inputs){
		.trace = &snapshot->history->trace,
		.files = { snapshot->survey->records->len, snapshot->file_bytes,
			   snapshot->file_nodes },
		.setup = engine_setup(engine),
		.one_device = engine->devices.one_device,
		.is_immutable = engine->options->immutable,
		.disk_count = MAX(snapshot->room.disk_count, 1),
		.redundancy = engine->settings.redundancy,
		.room_bytes = snapshot->may_copy ? room_for_copies(&snapshot->room) : 0,
		.search = { NULL, SEARCH_THREADS },
	};
	struct memory_status memory = memory_budget_status(engine->memory);

	setup_set_memory(&snapshot->inputs.setup,
			 memory_share_out(memory.reading_room_bytes ?: memory.room_bytes,
					  engine->settings.cache_bytes));
	snapshot->inputs.setup.keeps &= snapshot->may_copy;
	snapshot->inputs.populated = snapshot->populated =
		old_layout_populated_units(&snapshot->inputs, &snapshot->old_layout);
	job_begin_phase(job, "choosing a layout", 0);
	*result = g_steal_pointer(&snapshot);
	return 0;
}

static int run_on_latest(struct snapshot *snapshot, struct task task, uint32_t visit_count,
			 struct answer *answer, struct failure *why)
{
	struct engine *engine = snapshot->engine;
	const struct trace *whole = task.inputs.trace;
	struct memory_use memory = { .bound_bytes = engine->settings.optimizer_memory_bytes };
	struct trace latest = { 0 };

	if (visit_count < whole->visits->len) {
		trace_copy_latest(&latest, whole, visit_count);
		task.inputs.trace = &latest;
		task.request.new_visits = MIN(task.request.new_visits, visit_count);
	}
	int error = optimizer_run(engine->spawner, &task, snapshot->job, &memory, answer, why);

	trace_clear(&latest);
	engine->optimizer_peak_bytes = memory.peak_bytes;
	engine->unconsidered_visits = whole->visits->len - (error ? 0 : visit_count);
	return error;
}

int snapshot_optimize(struct snapshot *snapshot, struct task task, struct answer *answer,
		      struct failure *why)
{
	uint32_t count = snapshot->history->trace.visits->len;
	int error = -ENOMEM;

	task.inputs = snapshot->inputs;
	task.old_layout = snapshot->has_old_layout ? &snapshot->old_layout : NULL;
	task.search_ns =
		after_cuts(snapshot, snapshot->thoroughness == SNAPSHOT_THOROUGH ? SEARCH_BUDGET_NS
										 : HASTY_BUDGET_NS);
	task.whole_ns = after_cuts(snapshot, WHOLE_BUDGET_NS);
	unsigned first = MIN(MAX(snapshot->cut_count, CUTS_OF_TIME) - CUTS_OF_TIME, MOST_HALVINGS);

	for (unsigned halvings = 0; error == -ENOMEM && halvings <= MOST_HALVINGS;
	     halvings++, count -= count / 2)
		if (halvings >= first)
			error = run_on_latest(snapshot, task, count, answer, why);
	return error;
}

void snapshot_free(struct snapshot *snapshot)
{
	if (snapshot->entries)
		store_release_files(snapshot->engine->store, snapshot->entries);
	g_clear_pointer(&snapshot->history, history_free);
	g_clear_pointer(&snapshot->survey, file_list_free);
	g_clear_pointer(&snapshot->populated, g_array_unref);
	g_free(snapshot->file_bytes);
	g_free(snapshot->file_nodes);
	g_free((void *)snapshot->old_layout.file_in_workload);
	g_free((void *)snapshot->old_layout.segment_lost);
	g_free((void *)snapshot->old_layout.unit_is_dead);
	g_free(snapshot);
}
