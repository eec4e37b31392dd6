/* One optimization: snapshot, decide, rewrite, and say why. */
#include "fs/base/clock.h"
#include "fs/base/log.h"
#include "fs/base/text.h"
#include "fs/maintain/rewrite/rewrite.h"
#include "fs/maintain/rewrite/steps.h"
#include "fs/maintain/snapshot.h"
#include "fs/maintain/state.h"
#include "optimizer/select/decide.h"

#define LAST_SEARCH "last search"
#define LAST_OPTIMIZATION "last optimization"

/* What a layout was chosen under, and what it was spread over. */
static json_t *present_terms(const struct engine *engine)
{
	const struct settings *settings = &engine->settings;

	return json_pack("[fIfi]", settings->redundancy, (json_int_t)settings->max_size_bytes,
			 settings->max_size_share, settings->device);
}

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
	json_auto_t *terms = present_terms(engine);
	json_t *disks = json_object_get(last, "disks");

	return (struct optimize_request){
		.new_visits = visits_since(snapshot,
					   layout_current(&engine->layouts)->manifest->last_visit),
		.unsearched_visits = visits_since(
			snapshot, (uint64_t)json_integer_value(json_object_get(last, "visit"))),
		.requested = requested,
		.terms_changed = !json_equal(json_object_get(last, "terms"), terms),
		.must_start_afresh = disks && json_integer_value(disks) != present_disks(snapshot),
	};
}

/* A hasty one leaves the history to be searched again. */
static void note_search(struct engine *engine, const struct snapshot *snapshot)
{
	bool is_whole = snapshot->thoroughness == SNAPSHOT_THOROUGH;
	catalog_set_property(engine->catalog, LAST_SEARCH,
			     json_pack("{sIsosI}", "visit",
				       is_whole ? (json_int_t)snapshot->last_visit : 0, "terms",
				       present_terms(engine), "disks", present_disks(snapshot)));
}

static void explain(struct last_optimization *outcome, const struct decision *decision)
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
	size_t length = g_strlcpy(outcome->reason, reasons[decision->verdict].text,
				  sizeof(outcome->reason));

	if (reasons[decision->verdict].with_gain)
		g_snprintf(outcome->reason + length, sizeof(outcome->reason) - length,
			   " (%.0f%% less waiting on recent reads)", MAX(decision->gain, 0) * 100);
}

static struct rewrite rewrite_of(struct snapshot *snapshot)
{
	struct engine *engine = snapshot->engine;

	return (struct rewrite){
		.io = engine->io,
		.catalog = engine->catalog,
		.layouts = &engine->layouts,
		.survey = snapshot->survey,
		.entries = snapshot->entries,
		.last_visit = snapshot->last_visit,
		.job = snapshot->job,
		.settings = &engine->settings,
		.room = &snapshot->room,
		.whole_room = &snapshot->whole_room,
		.setup = &snapshot->inputs.setup,
		.disk_speeds = engine->devices.disk_speeds,
	};
}

static int carry_out(struct engine *engine, struct snapshot *snapshot,
		     const struct optimize_request *request, struct last_optimization *outcome,
		     struct failure *why)
{
	uint32_t sequence = engine->layouts.sequence;
	struct answer answer;
	int error = snapshot_optimize(snapshot, (struct task){ TASK_DECIDE, .request = *request },
				      &answer, why);
	struct decision decision = answer.decision;
	owned(proposal) proposal = decision.proposal;
	struct rewrite rewrite = rewrite_of(snapshot);

	if (!error && proposal)
		error = rewrite_store(&rewrite, proposal, why);
	outcome->rewrote = engine->layouts.sequence != sequence;
	if (error)
		return error;
	if (proposal)
		snapshot_note_room(snapshot);
	else /* what was lost before the snapshot needs no rewrite */
		layout_current(&engine->layouts)->considered_losses = snapshot->loss_count;
	if (decision.searched)
		note_search(engine, snapshot);
	engine->considered_visit = snapshot->last_visit;
	explain(outcome, &decision);
	return 0;
}

static int attempt(struct engine *engine, bool requested, struct last_optimization *outcome,
		   struct failure *why)
{
	owned(snapshot) snapshot = NULL;
	bool is_hasty = !requested && !layout_current(&engine->layouts)->manifest->number;
	int error = snapshot_begin(engine, &engine->job,
				   is_hasty ? SNAPSHOT_HASTY : SNAPSHOT_THOROUGH, &snapshot, why);

	if (error)
		return error;
	if (engine->options->rewrite && !snapshot->may_copy &&
	    layout_current(&engine->layouts)->manifest->map->copy_count) {
		g_strlcpy(outcome->reason, "the store stays as it is, and serves with trust=mtime",
			  sizeof(outcome->reason));
		engine->considered_visit = snapshot->last_visit;
		return 0;
	}
	if (snapshot->may_copy && snapshot->history->paths->len && !snapshot->inputs.room_bytes)
		return fail(why, -ENOSPC,
			    "the store has no room: see max_size, and its disks' health");
	struct optimize_request request = request_of(engine, snapshot, requested);

	error = carry_out(engine, snapshot, &request, outcome, why);
	if (error != -E2BIG)
		return error;
	request.must_start_afresh = true;
	return carry_out(engine, snapshot, &request, outcome, why);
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
	engine_probe_devices(engine, requested);
	do {
		healthy_before = count_healthy_disks(&engine->store->disks);
		error = attempt(engine, requested, &outcome, why);
		healthy = count_healthy_disks(&engine->store->disks);
	} while (error && healthy && healthy < healthy_before);
	outcome.at_s = realtime_ns() / NS_PER_S;
	outcome.failed = error;
	if (error)
		g_strlcpy(outcome.reason, why->message, sizeof(outcome.reason));
	if (!engine->cancelled)
		publish(engine, &outcome);
	return error;
}

int engine_learn_now(struct engine *engine, struct failure *why)
{
	owned(snapshot) snapshot = NULL;
	struct answer answer;
	/* Its lookups are the ones that readers are about to make, so it does not yield to them. */
	struct job eager = { &engine->stop, NULL, &engine->progress, monotonic_ns() };
	int error = snapshot_begin(engine, &eager, SNAPSHOT_READ_FILES, &snapshot, why);

	error = error
			?: snapshot_optimize(snapshot, (struct task){ .kind = TASK_LEARN }, &answer,
					     why);
	if (error)
		return error;
	owned(proposal) proposal = answer.decision.proposal;
	struct manifest *manifest = manifest_draft(
		proposal, snapshot->survey, layout_current(&engine->layouts)->manifest, NULL);

	manifest->number = 0;
	struct rewrite rewrite = rewrite_of(snapshot);

	rewrite_switch(&rewrite, manifest, g_steal_pointer(&proposal->workload));
	return 0;
}
