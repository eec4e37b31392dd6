/* The verify command: the store, the catalog, and if asked the dataset. */
#include "fs/maintain/rewrite/verify.h"
#include "fs/base/text.h"
#include "fs/control/actions.h"
#include "fs/maintain/checker.h"
#include "fs/maintain/kept_check.h"

/* A manifest that is damaged is saved again from the one being served. */
static int verify_catalog(struct catalog *catalog, const struct service *service,
			  struct failure *why)
{
	const struct manifest *served = service->generation->manifest;
	owned(manifest) saved = NULL;
	owned(workload) predictor = NULL;
	int error = catalog_verify(catalog, why);

	if (error || !served->number)
		return error;
	error = catalog_load_manifest(catalog, &saved, &predictor, why);
	if (error == -EUCLEAN && !catalog_save_manifest(catalog, served, service->predictor, NULL))
		return fail(why, error,
			    "the store's manifest was damaged, and has been saved again");
	return error;
}

struct comparison {
	uint32_t changed_count, busy_count; /* of files */
	uint64_t retired_bytes;
};

static int compare_with_dataset(struct engine *engine, struct job *job, struct comparison *result,
				struct failure *why)
{
	struct generation *generation = current_generation(&engine->current);
	const struct manifest *manifest = generation->manifest;
	const uint32_t *first = manifest->units->first_of_file;
	struct checking checking = engine_checking(engine, generation, job);
	uint64_t dead_bytes = generation_size(generation).dead_bytes;
	int error = 0;

	job_begin_phase(job, "comparing with the dataset", store_map_unique_bytes(manifest->map));
	for (uint32_t file = 0; !error && file < manifest->units->file_count; file++) {
		struct unit_run all = { first[file], first[file + 1] };
		int outcome = all.first < all.end ? check_file(&checking, file, all) : 0;

		result->changed_count += outcome > 0;
		result->busy_count += outcome == -EAGAIN;
		if (outcome < 0 && outcome != -EAGAIN)
			error = fail_errno(why, outcome, "cannot compare %s/%s with its copies",
					   dataset_path(engine->dataset),
					   validity_record(generation->validity, file).path);
	}
	result->retired_bytes =
		MAX(generation_size(generation).dead_bytes, dead_bytes) - dead_bytes;
	return error ?: engine_save_amendments(engine, why);
}

static int compare_kept(struct engine *engine, struct job *job, struct comparison *result,
			struct failure *why)
{
	g_auto(GStrv) paths = kept_paths(engine->kept);
	uint64_t bytes = kept_size(engine->kept).bytes;

	job_begin_phase(job, "comparing with the dataset", bytes);
	for (char **path = paths; *path; path++) {
		int outcome = check_kept(engine, job, *path, (struct byte_range){ 0, INT64_MAX });

		if (outcome < 0)
			return fail_errno(why, outcome, "cannot compare %s/%s with its copies",
					  dataset_path(engine->dataset), *path);
		result->changed_count += outcome > 0;
	}
	result->retired_bytes += bytes - MIN(kept_size(engine->kept).bytes, bytes);
	kept_flush(engine->kept);
	return 0;
}

static int verify_kept(struct kept *kept, struct job *job, struct kept_verifying *verifying,
		       struct failure *why)
{
	int error = 0;

	kept_drain(kept);
	job_begin_phase(job, "verifying", kept_size(kept).bytes);
	while (!error && kept_verify_next(kept, verifying))
		error = job_step(job, verifying->bytes, why);
	return error;
}

static void say_comparison(struct engine_action *action, const struct comparison *comparison)
{
	g_autoptr(GString) text = g_string_new(action->result);

	if (comparison->retired_bytes)
		g_string_append_printf(text, "; retired %s of copies that differ from the dataset",
				       size_words((double)comparison->retired_bytes).text);
	else
		g_string_append(text, "; no copy in use differs from the dataset");
	if (comparison->changed_count)
		g_string_append_printf(text, "; files that had changed unseen: %u",
				       comparison->changed_count);
	if (comparison->busy_count)
		g_string_append_printf(text,
				       "; files being written, whose copies are not in use: %u",
				       comparison->busy_count);
	say(action, "%s", text->str);
}

static int verify(struct engine *engine, struct job *job, void *context, struct failure *why)
{
	struct engine_action *action = context;
	struct generation *generation = current_generation(&engine->current);
	uint32_t count = generation->manifest->map->segment_count;

	generation_check_files(generation);
	int damaged = verify_store(generation, job, why);
	struct kept_verifying kept = { .left_count = UINT32_MAX };
	int error = damaged < 0 ? damaged : verify_kept(engine->kept, job, &kept, why);

	if (error)
		return error;
	struct comparison comparison = { 0 };
	count += kept.segment_count;
	error = verify_catalog(engine->catalog, current_service(&engine->current), why);
	if (!error && *action->argument)
		error = compare_with_dataset(engine, job, &comparison, why)
				?: compare_kept(engine, job, &comparison, why);
	if (damaged)
		return fail(why, -EIO,
			    "%d of %u segments are damaged or missing: optimize repairs them",
			    damaged, count);
	if (kept.damaged_count)
		return fail(why, -EIO,
			    "%u of %u segments had damaged bytes, which will be kept again when "
			    "they are next read",
			    kept.damaged_count, count);
	say(action, "the catalog and %u segment%s are sound", count, count == 1 ? "" : "s");
	if (*action->argument)
		say_comparison(action, &comparison);
	return error;
}

int engine_verify(struct engine *engine, struct engine_action *action, struct failure *why)
{
	return engine_run(engine, action->stop, verify, action, why);
}
