/* The verify command: the store, the catalog, and if asked the dataset. */
#include "fs/rewrite/verify.h"
#include "fs/engine/actions.h"
#include "fs/engine/checker.h"

/* A manifest that is damaged is saved again from the one being served. */
static int verify_catalog(struct catalog *catalog, const struct manifest *served,
			  struct failure *why)
{
	owned(manifest) saved = NULL;
	int error = catalog_verify(catalog, why);

	if (error || !served->number)
		return error;
	error = catalog_load_manifest(catalog, &saved, why);
	if (error == -EUCLEAN && !catalog_save_manifest(catalog, served, NULL))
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
	struct generation *generation = current_peek(&engine->current);
	const struct manifest *manifest = generation->manifest;
	const uint32_t *first = manifest->workload->first_unit;
	struct checking checking = engine_checking(engine, generation, job);
	uint64_t dead_bytes = generation_size(generation).dead_bytes;
	int error = 0;

	job_begin_phase(job, "comparing with the dataset",
			store_map_unique_bytes(manifest->map, manifest->workload));
	for (uint32_t file = 0; !error && file < manifest->workload->file_count; file++) {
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

static void say_comparison(struct engine_action *action, const struct comparison *comparison)
{
	g_autoptr(GString) text = g_string_new(action->result);
	g_autofree char *size =
		g_format_size_full(comparison->retired_bytes, G_FORMAT_SIZE_IEC_UNITS);

	if (comparison->retired_bytes)
		g_string_append_printf(text, "; retired %s of copies that differ from the dataset",
				       size);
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
	struct generation *generation = current_peek(&engine->current);
	uint32_t count = generation->manifest->map->segment_count;

	generation_check_files(generation);
	int damaged = verify_store(generation, job, why);

	if (damaged < 0)
		return damaged;
	struct comparison comparison = { 0 };
	int error = verify_catalog(engine->catalog, generation->manifest, why);

	if (!error && *action->argument)
		error = compare_with_dataset(engine, job, &comparison, why);
	if (damaged)
		return fail(why, -EIO,
			    "%d of %u segments are damaged or missing: optimize repairs them",
			    damaged, count);
	say(action, "the catalog and %u segment%s are sound", count, count == 1 ? "" : "s");
	if (*action->argument)
		say_comparison(action, &comparison);
	return error;
}

int engine_verify(struct engine *engine, struct engine_action *action, struct failure *why)
{
	return engine_run(engine, action->stop, verify, action, why);
}
