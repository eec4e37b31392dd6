/* What a rewrite would gain and cost, at several redundancies. It writes nothing. */
#include "fs/base/cleanup.h"
#include "fs/engine/actions.h"
#include "fs/engine/study.h"
#include "optimizer/planning/decide.h"

static json_t *preview_one(const struct study *study, struct recipe recipe, double redundancy,
			   const uint64_t *bases)
{
	struct brief brief = study->brief;

	brief.redundancy = redundancy;
	owned(proposal) proposal =
		propose_fresh(&brief, recipe_with_redundancy(recipe, redundancy));
	struct figures figures = spans_figures(proposal->workload, proposal->map, bases);

	return json_pack("{sf sI sf sf sI sI}", "redundancy", redundancy, "est",
			 (json_int_t)figures.est_bytes, "seeks", (double)figures.seeks, "gain",
			 proposal_gain(&brief, study_standing(study), proposal), "store_bytes",
			 (json_int_t)proposal->write_bytes, "write_bytes",
			 (json_int_t)proposal->write_bytes);
}

static int preview(struct engine *engine, struct job *job, void *context, struct failure *why)
{
	static const double redundancies[] = { 1, 1.25, 1.5, 2, 3, 4 };
	struct engine_action *action = context;
	owned(study) study = NULL;
	int error = study_begin(engine, job, &study, why);

	if (error)
		return error;
	g_autofree uint64_t *bases = file_table_bases(study->survey);
	struct recipe recipe = choose_recipe(&study->brief);
	size_t count = study->history->trace.visits->len ? G_N_ELEMENTS(redundancies) : 0;
	json_auto_t *rows = json_array();

	job_begin_phase(job, "trying redundancies", count);
	for (size_t i = 0; !error && i < count; i++) {
		json_array_append_new(rows, preview_one(study, recipe, redundancies[i], bases));
		job->progress->done++;
		error = job_check(job, why);
	}
	if (error)
		return error;
	guard(&engine->lock);

	json_decref(engine->preview);
	engine->preview = json_incref(rows);
	g_strlcpy(action->result, count ? "nothing was written" : "no read has been recorded",
		  sizeof(action->result));
	return 0;
}

int engine_preview(struct engine *engine, struct engine_action *action, struct failure *why)
{
	return engine_run(engine, action->stop, preview, action, why);
}
