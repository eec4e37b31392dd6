/* What a rewrite would gain and cost, at several redundancies. It writes nothing. */
#include "fs/base/cleanup.h"
#include "fs/control/actions.h"
#include "fs/maintain/snapshot.h"

static json_t *row_as_json(const struct preview_row *row)
{
	return json_pack("{sf sI sf sf sI sI}", "redundancy", row->redundancy, "est",
			 (json_int_t)row->figures.est_bytes, "seeks", (double)row->figures.seeks,
			 "gain", row->gain, "store_bytes", (json_int_t)row->write_bytes,
			 "write_bytes", (json_int_t)row->write_bytes);
}

static int preview_all(struct snapshot *snapshot, json_t **rows, struct failure *why)
{
	g_autofree uint64_t *bases = file_table_bases(snapshot->survey);
	struct answer answer;
	int error = snapshot_optimize(snapshot, (struct task){ TASK_PREVIEW, .file_bases = bases },
				      &answer, why);

	*rows = json_array();
	for (size_t i = 0; !error && i < PREVIEW_ROWS; i++)
		json_array_append_new(*rows, row_as_json(&answer.rows[i]));
	return error;
}

static int preview(struct engine *engine, struct job *job, void *context, struct failure *why)
{
	struct engine_action *action = context;
	owned(snapshot) snapshot = NULL;
	json_auto_t *rows = NULL;
	int error = snapshot_begin(engine, job, SNAPSHOT_THOROUGH, &snapshot, why);

	job_begin_phase(job, "trying redundancies", PREVIEW_ROWS);
	if (!error && snapshot->history->trace.visits->len)
		error = preview_all(snapshot, &rows, why);
	if (error)
		return error;
	guard(&engine->lock);

	json_decref(engine->preview);
	g_strlcpy(action->result, rows ? "nothing was written" : "no read has been recorded",
		  sizeof(action->result));
	engine->preview = g_steal_pointer(&rows) ?: json_array();
	return 0;
}

int engine_preview(struct engine *engine, struct engine_action *action, struct failure *why)
{
	return engine_run(engine, action->stop, preview, action, why);
}
