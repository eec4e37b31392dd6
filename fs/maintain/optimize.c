/* One optimization: snapshot, decide, rewrite, and say why. */
#include "fs/base/clock.h"
#include "fs/base/log.h"
#include "fs/base/text.h"
#include "fs/maintain/snapshot.h"
#include "fs/maintain/state.h"
#include "optimizer/model/runs.h"
#include "optimizer/select/decide.h"

#define LAST_SEARCH "last search"
#define LAST_OPTIMIZATION "last optimization"
#define CUT_SEARCHES "cut searches"

static json_int_t present_disks(const struct snapshot *snapshot)
{
	return snapshot->may_copy ? snapshot->room.disk_count : 0;
}

static uint32_t visits_since(const struct snapshot *snapshot, uint64_t visit)
{
	return (uint32_t)MIN(snapshot->last_visit - visit, snapshot->history->trace.visits->len);
}

static struct optimize_request request_of(struct engine *engine, const struct snapshot *snapshot,
					  bool requested)
{
	json_auto_t *last = catalog_property(engine->catalog, LAST_SEARCH);
	json_auto_t *terms = engine_bounds(engine);
	json_t *disks = json_object_get(last, "disks");
	const struct trace *trace = &snapshot->history->trace;
	auto_runs runs = runs_of(trace, 0, trace->visits->len);

	return (struct optimize_request){
		.new_visits = visits_since(snapshot,
					   layout_current(&engine->layouts)->manifest->last_visit),
		.unsearched_visits = visits_since(
			snapshot, (uint64_t)json_integer_value(json_object_get(last, "visit"))),
		.requested = requested,
		.terms_changed = !json_equal(json_object_get(last, "terms"), terms),
		.is_young = runs.count < SETTLED_RUNS,
		.must_start_afresh = disks && json_integer_value(disks) != present_disks(snapshot),
	};
}

/* The value of LAST_SEARCH. A hasty one leaves the history to be searched again. */
static json_t *describe_search(const struct engine *engine, const struct snapshot *snapshot)
{
	bool is_whole = snapshot->thoroughness == SNAPSHOT_THOROUGH;

	return json_pack("{sIsosI}", "visit", is_whole ? (json_int_t)snapshot->last_visit : 0,
			 "terms", engine_bounds(engine), "disks", present_disks(snapshot));
}

static json_t *explain(const struct decision *decision)
{
	static const struct {
		const char *text;
		bool with_gain;
	} reasons[] = {
		[VERDICT_NOTHING_TO_STORE] = { "no file that is there now has been read" },
		[VERDICT_NOTHING_NEW] = { "nothing new has been read" },
		[VERDICT_GAIN_TOO_SMALL] = { "the gain would be too small", true },
		[VERDICT_NOT_WORTH_WRITING] = { "the gain would not yet pay for the writing",
						true },
		[VERDICT_FIRST_LAYOUT] = { "it was the first layout", true },
		[VERDICT_NEW_TERMS] = { "the old layout no longer fitted the bounds or the disks" },
		[VERDICT_REPAIR] = { "files had changed, or segments were damaged" },
		[VERDICT_FASTER] = { "the new layout is faster", true },
	};
	const char *text = reasons[decision->verdict].text;

	return reasons[decision->verdict].with_gain
		       ? json_sprintf("%s (%.0f%% less waiting on recent reads)", text,
				      MAX(decision->gain, 0) * 100)
		       : json_string(text);
}

/* Records a decision, once it has been carried out. */
static void conclude(struct engine *engine, const json_t *notes, uint64_t last_visit,
		     struct last_optimization *outcome)
{
	json_t *search = json_object_get(notes, "search");

	if (search)
		catalog_set_property(engine->catalog, LAST_SEARCH, json_incref(search));
	schedule_note_considered(engine, last_visit);
	text_shorten(outcome->reason, sizeof(outcome->reason),
		     json_string_value(json_object_get(notes, "reason")) ?: "");
}

/* Fails with -ENOENT if there is no draft to finish after all. */
static int resume(struct engine *engine, struct last_optimization *outcome, struct failure *why)
{
	owned(draft) draft = engine_take_draft(engine);

	if (!draft)
		return -ENOENT;
	uint32_t sequence = engine->layouts.sequence;
	uint64_t last_visit = draft->manifest->last_visit;
	int error = engine_finish_draft(engine, draft, why);

	outcome->rewrote = engine->layouts.sequence != sequence;
	if (!error)
		conclude(engine, draft->notes, last_visit, outcome);
	return error;
}

static void note_cuts(struct engine *engine, unsigned count)
{
	catalog_set_property(engine->catalog, CUT_SEARCHES, count ? json_integer(count) : NULL);
}

static unsigned load_cuts(struct engine *engine)
{
	json_auto_t *count = catalog_property(engine->catalog, CUT_SEARCHES);

	return (unsigned)CLAMP(json_integer_value(count), 0, UINT8_MAX);
}

static int carry_out(struct engine *engine, struct snapshot *snapshot,
		     const struct optimize_request *request, struct last_optimization *outcome,
		     struct failure *why)
{
	struct answer answer;
	int error = snapshot_optimize(snapshot, (struct task){ TASK_DECIDE, .request = *request },
				      &answer, why);
	owned(proposal) proposal = answer.decision.proposal;

	if (error)
		return error;
	if (!request->requested)
		note_cuts(engine, MAX(snapshot->cut_count, 1) - 1);
	json_auto_t *notes =
		json_pack("{so so*}", "reason", explain(&answer.decision), "search",
			  answer.decision.searched ? describe_search(engine, snapshot) : NULL);
	uint32_t sequence = engine->layouts.sequence;

	if (proposal)
		error = engine_write_proposal(engine, snapshot, proposal, notes,
					      !request->requested, why);
	else /* what was lost before the snapshot needs no rewrite */
		layout_current(&engine->layouts)->considered_losses = snapshot->loss_count;
	outcome->rewrote = engine->layouts.sequence != sequence;
	if (!error)
		conclude(engine, notes, snapshot->last_visit, outcome);
	return error;
}

static int choose_and_write(struct engine *engine, bool requested, unsigned cut_count,
			    struct last_optimization *outcome, struct failure *why)
{
	owned(snapshot) snapshot = NULL;
	bool is_hasty = !requested && !layout_current(&engine->layouts)->manifest->number;
	int error =
		snapshot_begin(engine, &engine->job, is_hasty ? SNAPSHOT_HASTY : SNAPSHOT_THOROUGH,
			       cut_count, &snapshot, why);

	if (error)
		return error;
	if (engine->options->rewrite && !snapshot->may_copy &&
	    layout_current(&engine->layouts)->manifest->map->copy_count) {
		g_strlcpy(outcome->reason, "the store stays as it is, and serves with trust=mtime",
			  sizeof(outcome->reason));
		schedule_note_considered(engine, snapshot->last_visit);
		return 0;
	}
	if (snapshot->may_copy && snapshot->history->paths->len && !snapshot->inputs.room_bytes)
		return fail(why, -ENOSPC, "the store has no room: see %s",
			    engine->settings.max_size_bytes
				    ? "max_size, and its disks' space and health"
				    : "its disks' space and health");
	struct optimize_request request = request_of(engine, snapshot, requested);

	error = carry_out(engine, snapshot, &request, outcome, why);
	if (error != -E2BIG)
		return error;
	request.must_start_afresh = true;
	return carry_out(engine, snapshot, &request, outcome, why);
}

/* Has the prefetcher learn the history, with no store and nothing saved. That is also done while
 * there is no job: the next may come at any moment, and the writing then waits for it. */
static void learn_for_now(struct engine *engine, unsigned cut_count)
{
	owned(snapshot) snapshot = NULL;
	struct answer answer;
	/* Its lookups are the ones that readers are about to make, so it does not yield to them. */
	struct job eager = { &engine->stop, NULL, &engine->progress,
			     .step_began_ns = monotonic_ns(), .memory = engine->memory };
	struct failure why;

	if (snapshot_begin(engine, &eager, SNAPSHOT_READ_FILES, cut_count, &snapshot, &why) ||
	    snapshot_optimize(snapshot, (struct task){ .kind = TASK_LEARN }, &answer, &why))
		return;
	owned(proposal) proposal = answer.decision.proposal;

	engine_adopt_predictor(engine, snapshot, proposal);
}

static int attempt(struct engine *engine, bool requested, struct last_optimization *outcome,
		   struct failure *why)
{
	const struct manifest *current = layout_current(&engine->layouts)->manifest;

	if (requested)
		return choose_and_write(engine, true, 0, outcome, why);
	unsigned cut_count = load_cuts(engine);
	bool resumes = engine->schedule.has_draft;

	/* The search counts as cut short until it has come to a decision. */
	if (!resumes)
		note_cuts(engine, cut_count + 1);
	/* The predictor can serve before the first layout is written. */
	if (!current->number && !current->units->count)
		learn_for_now(engine, cut_count);
	int error = resumes ? resume(engine, outcome, why) : -ENOENT;

	if (error == -ENOENT)
		error = choose_and_write(engine, false, cut_count, outcome, why);
	if (!engine->cancelled && load_cuts(engine) > cut_count)
		note_cuts(engine, cut_count);
	return error;
}

static uint32_t count_healthy_disks(const struct disks *disks)
{
	uint32_t count = 0;

	for (uint32_t d = 0; d < disks->count; d++)
		count += disks->at[d].health == DISK_OK;
	return count;
}

static void publish(struct engine *engine, const struct last_optimization *outcome)
{
	catalog_set_property(engine->catalog, LAST_OPTIMIZATION,
			     json_pack("[Ibbs]", (json_int_t)outcome->at_s, outcome->rewrote,
				       outcome->failed, outcome->reason));
	guard(&engine->lock);

	if (outcome->failed && strcmp(outcome->reason, engine->last_optimization.reason))
		log_line(LOG_WARNING, "did not optimize: %s", outcome->reason);
	engine->last_optimization = *outcome;
}

void engine_load_last_optimization(struct engine *engine)
{
	json_auto_t *saved = catalog_property(engine->catalog, LAST_OPTIMIZATION);
	json_int_t at_s;
	int rewrote, failed;
	const char *reason;

	if (json_unpack(saved, "[Ibbs]", &at_s, &rewrote, &failed, &reason) || at_s < 0)
		return;
	engine->last_optimization = (struct last_optimization){ at_s, rewrote, "", failed };
	text_shorten(engine->last_optimization.reason, sizeof(engine->last_optimization.reason),
		     reason);
}

/* A disk that fails during a rewrite is left out of the next attempt. */
int engine_optimize_now(struct engine *engine, bool requested, struct failure *why)
{
	struct last_optimization outcome = { 0 };
	uint32_t healthy_before, healthy;
	int error;

	disks_refresh(&engine->store->disks);
	/* A disk that has come back may bring old segments. */
	generation_remove_orphans(layout_current(&engine->layouts)->generation, NULL);
	engine_probe_devices(engine, requested || engine_should_probe_again(engine));
	do {
		healthy_before = count_healthy_disks(&engine->store->disks);
		error = attempt(engine, requested, &outcome, why);
		healthy = count_healthy_disks(&engine->store->disks);
	} while (error && healthy && healthy < healthy_before);
	outcome.at_s = realtime_ns() / NS_PER_S;
	outcome.failed = error;
	if (error)
		g_strlcpy(outcome.reason, why->message, sizeof(outcome.reason));
	if (!engine->cancelled && !(error && engine->must_give_way))
		publish(engine, &outcome);
	return error;
}
