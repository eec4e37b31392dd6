#include "fs/maintain/resume.h"

#include <errno.h>
#include <inttypes.h>

#include "fs/base/log.h"
#include "fs/serve/metadata.h"

/* Names the dataset, for as long as every mount of it has been immutable. */
#define VOUCHED "vouched"

/* Set by a migration of the catalog. */
#define NEEDS_CHECK "needs check"

/* A dataset that is made anew under its old name has another root. */
static char *name_dataset(const struct dataset *dataset)
{
	struct file_status root = { 0 };

	dataset_stat(dataset, "", &root);
	struct stamp stamp = root.stamp;
	g_autofree char *name = g_strdup_printf("%" PRIu64 " %" PRId64 " %s", stamp.inode,
						stamp.ctime_ns, dataset_path(dataset));

	return g_compute_checksum_for_string(G_CHECKSUM_SHA256, name, -1);
}

static void compare_stamps(struct current *current, const struct dataset *dataset)
{
	auto_slot slot = current_acquire(current);
	const struct generation *generation = slot->service->generation;
	owned(metadata_walk) walk =
		metadata_walk_new(generation->manifest->files, slot->service->predictor, NULL);
	struct validity *validity = generation->validity;

	while (metadata_walk_advance(walk, dataset))
		continue;
	for (uint32_t file = 0; file < generation->manifest->units->file_count; file++) {
		struct file_record record = validity_record(validity, file);
		struct file_status status;

		if (dataset_stat(dataset, record.path, &status) ||
		    (status.stat.st_mode ^ record.mode) & S_IFMT) {
			validity_doubt(validity, file, false);
		} else if (!validity_is_current(validity, file, &status)) {
			validity_begin_check(validity, file, &status);
			validity_suspect(validity, file);
		}
	}
}

void resume_doubting(struct engine *engine, const struct generation *generation)
{
	json_auto_t *needs_check = catalog_property(engine->catalog, NEEDS_CHECK);

	if (!needs_check)
		return;
	for (uint32_t file = 0; file < generation->manifest->units->file_count; file++)
		validity_doubt(generation->validity, file, false);
	if (!engine_save_amendments(engine, NULL))
		catalog_set_property(engine->catalog, NEEDS_CHECK, NULL);
}

void resume_vouching(struct engine *engine, bool is_replaced)
{
	json_auto_t *vouched = catalog_property(engine->catalog, VOUCHED);
	uint32_t epoch = dataset_epoch(engine->dataset);

	if (!engine->options->immutable && vouched)
		catalog_set_property(engine->catalog, VOUCHED, NULL);
	if (!engine->options->immutable || dataset_is_away(engine->dataset))
		return;
	g_autofree char *name = name_dataset(engine->dataset);

	if (is_replaced || g_strcmp0(json_string_value(vouched), name)) {
		compare_stamps(&engine->current, engine->dataset);
		if (!engine_save_amendments(engine, NULL))
			catalog_set_property(engine->catalog, VOUCHED, json_string(name));
	}
	engine->server.vouched_epoch = epoch;
}

int resume_manifest(struct catalog *catalog, struct manifest **result, struct workload **predictor,
		    GArray *amendments, struct failure *why)
{
	struct manifest *manifest;
	int error = catalog_load_manifest(catalog, &manifest, predictor, why);

	if (error == -EPROTO)
		return error;
	/* Without its amendments, a manifest may vouch for copies that are known to be wrong. */
	if (manifest && (error = catalog_load_amendments(catalog, amendments, why))) {
		g_clear_pointer(&manifest, manifest_free);
		g_clear_pointer(predictor, workload_free);
	}
	if (error)
		log_line(LOG_WARNING, "%s; the dataset serves until the next rewrite",
			 why->message);
	*result = manifest ?: manifest_empty();
	return 0;
}
