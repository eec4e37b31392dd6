/* What a rewrite would gain and cost, at several redundancies. It writes nothing. */
#include "fs/base/cleanup.h"
#include "fs/engine/actions.h"
#include "fs/engine/study.h"
#include "optimizer/planning/contest.h"
#include "optimizer/planning/decide.h"

static const double redundancies[] = { 1, 1.25, 1.5, 2, 3, 4 };

static json_t *preview_one(const struct study *study, struct recipe recipe, double redundancy,
			   const uint64_t *bases)
{
	struct brief brief = study->brief;

	brief.redundancy = redundancy;
	recipe.redundancy = redundancy;
	judge_recipe(&brief, &recipe);
	owned(proposal) proposal = propose_fresh(&brief, recipe);
	struct figures figures = spans_figures(proposal->workload, proposal->map, bases);

	return json_pack("{sf sI sf sf sI sI}", "redundancy", redundancy, "est",
			 (json_int_t)figures.est_bytes, "seeks", (double)figures.seeks, "gain",
			 recipe.gain, "store_bytes", (json_int_t)proposal->write_bytes,
			 "write_bytes", (json_int_t)proposal->write_bytes);
}

static void preview_all(const struct study *study, void *thought)
{
	g_autofree uint64_t *bases = file_table_bases(study->survey);
	struct recipe recipe = choose_recipe(&study->brief);
	json_t *rows = *(json_t **)thought = json_array();

	for (size_t i = 0; i < G_N_ELEMENTS(redundancies) && !study->is_called_off; i++) {
		json_array_append_new(rows, preview_one(study, recipe, redundancies[i], bases));
		study->engine->progress.done++;
	}
}

static int preview(struct engine *engine, struct job *job, void *context, struct failure *why)
{
	struct engine_action *action = context;
	owned(study) study = NULL;
	json_auto_t *rows = NULL;
	int error = study_begin(engine, job, &study, why);

	job_begin_phase(job, "trying redundancies", G_N_ELEMENTS(redundancies));
	if (!error && study->history->trace.visits->len)
		error = study_think(study, preview_all, &rows, sizeof(rows), why);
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
