/* From the optimizer's proposal to the current layout, by way of a draft that may outlast the
 * daemon.
 */
#include "fs/maintain/rewrite/rewrite.h"
#include "fs/maintain/snapshot.h"
#include "fs/maintain/state.h"

json_t *engine_bounds(const struct engine *engine)
{
	const struct settings *settings = &engine->settings;

	return json_pack("[fIfi]", settings->redundancy, (json_int_t)settings->max_size_bytes,
			 settings->max_size_share, settings->device);
}

/* All that a draft was made for: the bounds, the disks, and what may be copied. */
static json_t *draft_terms(const struct engine *engine)
{
	const struct options *options = engine->options;
	g_autofree char *stores = g_strjoinv("\n", options->stores);
	g_autofree char *digest = g_compute_checksum_for_string(G_CHECKSUM_SHA256, stores, -1);

	return json_pack("[osbbb]", engine_bounds(engine), digest, options->rewrite,
			 options->immutable, options->trusts_mtime);
}

/* Without its files and its room. */
static struct rewrite rewrite_of(struct engine *engine, const struct prefetch_setup *setup)
{
	return (struct rewrite){
		.io = engine->io,
		.catalog = engine->catalog,
		.layouts = &engine->layouts,
		.job = &engine->job,
		.settings = &engine->settings,
		.setup = setup,
		.disk_speeds = engine->devices.disk_speeds,
	};
}

static struct rewrite rewrite_for(struct snapshot *snapshot)
{
	struct rewrite rewrite = rewrite_of(snapshot->engine, &snapshot->inputs.setup);

	rewrite.survey = snapshot->survey;
	rewrite.entries = snapshot->entries;
	rewrite.room = &snapshot->room;
	rewrite.whole_room = &snapshot->whole_room;
	return rewrite;
}

static void set_has_draft(struct engine *engine, bool has_draft)
{
	guard(&engine->lock);
	engine->schedule.has_draft = has_draft;
}

void engine_find_draft(struct engine *engine, const struct manifest *current)
{
	struct disks *disks = &engine->store->disks;
	owned(draft) draft = draft_load(engine->options->state, current, disks);
	json_auto_t *terms = draft_terms(engine);

	if (!draft || !json_equal(json_object_get(draft->notes, "terms"), terms) ||
	    draft->manifest->last_visit > catalog_counts(engine->catalog).last_visit) {
		draft_discard(engine->options->state, disks);
		return;
	}
	set_has_draft(engine, true);
	/* A mount that does nothing unasked would hold the memory for good. */
	if (engine->settings.interval_ns && engine->options->record)
		engine->found_draft = g_steal_pointer(&draft);
}

void engine_discard_draft(struct engine *engine)
{
	if (!engine->schedule.has_draft)
		return;
	set_has_draft(engine, false);
	g_clear_pointer(&engine->found_draft, draft_free);
	draft_discard(engine->options->state, &engine->store->disks);
	generation_remove_orphans(layout_current(&engine->layouts)->generation, NULL);
}

struct draft *engine_take_draft(struct engine *engine)
{
	const struct manifest *current = layout_current(&engine->layouts)->manifest;
	struct disks *disks = &engine->store->disks;
	owned(draft) draft = g_steal_pointer(&engine->found_draft)
				     ?: draft_load(engine->options->state, current, disks);

	if (draft && draft_can_go_on(draft, current, disks))
		return g_steal_pointer(&draft);
	engine_discard_draft(engine);
	return NULL;
}

static int write_draft(struct engine *engine, const struct rewrite *rewrite, struct draft *draft,
		       struct failure *why)
{
	int error = rewrite_store(rewrite, draft, why);

	set_has_draft(engine, rewrite->state && error == -ECANCELED);
	return error;
}

int engine_finish_draft(struct engine *engine, struct draft *draft, struct failure *why)
{
	struct store *store = engine->store;
	struct prefetch_setup setup = engine_setup(engine);
	struct room whole_room = snapshot_measure_room(engine);
	struct room room =
		room_less_pins(whole_room, &store->disks, log_reserved_bytes(store->log));
	GPtrArray *entries = store_hold_files(store, draft->manifest->files);
	struct rewrite rewrite = rewrite_of(engine, &setup);

	rewrite.survey = draft->manifest->files;
	rewrite.entries = entries;
	rewrite.room = &room;
	rewrite.whole_room = &whole_room;
	rewrite.state = engine->options->state;
	int error = write_draft(engine, &rewrite, draft, why);

	store_release_files(store, entries);
	return error;
}

int engine_write_proposal(struct engine *engine, struct snapshot *snapshot,
			  struct proposal *proposal, json_t *notes, bool saves_draft,
			  struct failure *why)
{
	owned(draft) draft =
		draft_new(proposal, snapshot->survey, layout_current(&engine->layouts)->manifest);
	struct rewrite rewrite = rewrite_for(snapshot);

	draft->notes = json_copy(notes);
	json_object_set_new(draft->notes, "terms", draft_terms(engine));
	draft->manifest->last_visit = snapshot->last_visit;
	draft->manifest->redundancy = (float)engine->settings.redundancy;
	rewrite.state = saves_draft ? engine->options->state : NULL;
	int error = rewrite_place(&rewrite, draft, why);

	if (error)
		return error;
	snapshot_note_room(snapshot);
	return write_draft(engine, &rewrite, draft, why);
}

void engine_adopt_predictor(struct engine *engine, struct snapshot *snapshot,
			    struct proposal *proposal)
{
	owned(draft) draft =
		draft_new(proposal, snapshot->survey, layout_current(&engine->layouts)->manifest);
	struct rewrite rewrite = rewrite_for(snapshot);

	draft->manifest->number = 0;
	rewrite_switch(&rewrite, draft);
}
