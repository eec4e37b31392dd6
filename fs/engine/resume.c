#include "fs/engine/resume.h"

#include <errno.h>
#include <inttypes.h>

#include "fs/base/log.h"
#include "fs/serve/scout.h"

/* Names the dataset, for as long as every mount of it has been immutable. */
#define VOUCHED "vouched"

/* A dataset that is made anew under its old name has another root. */
static char *name_dataset(const struct dataset *dataset)
{
	struct stat root = { 0 };

	dataset_stat(dataset, "", &root);
	struct stamp stamp = stamp_of(&root);
	g_autofree char *name = g_strdup_printf("%" PRIu64 " %" PRId64 " %s", stamp.inode,
						stamp.ctime_ns, dataset_path(dataset));

	return g_compute_checksum_for_string(G_CHECKSUM_SHA256, name, -1);
}

static bool mark_changed_files(struct manifest *manifest, const struct dataset *dataset)
{
	owned(scout) scout = scout_new(manifest);
	struct file_table *files = manifest->files;
	bool found = false;

	while (scout_advance(scout, dataset))
		continue;
	for (uint32_t file = 0; file < files->records->len; file++) {
		struct file_record *record = file_table_at(files, file);
		struct stat status = { 0 };
		int error = dataset_stat(dataset, record->path, &status);
		struct stamp present = stamp_of(&status);

		if (!record->changed && (error || !stamp_equal(&present, &record->stamp)))
			found = record->changed = true;
	}
	return found;
}

/* The promise of `immutable` does not reach back to the time of an ordinary mount. So the first
 * immutable mount after one checks every stamp, once. */
static void vouch(struct catalog *catalog, const struct dataset *dataset, bool immutable,
		  struct manifest *manifest)
{
	json_auto_t *vouched = catalog_property(catalog, VOUCHED);

	if (!immutable) {
		if (vouched)
			catalog_set_property(catalog, VOUCHED, NULL);
		return;
	}
	g_autofree char *name = name_dataset(dataset);

	if (!g_strcmp0(json_string_value(vouched), name))
		return;
	if (!mark_changed_files(manifest, dataset) ||
	    !catalog_save_manifest(catalog, manifest, NULL))
		catalog_set_property(catalog, VOUCHED, json_string(name));
}

int resume_manifest(struct catalog *catalog, const struct dataset *dataset, bool immutable,
		    struct manifest **result, struct failure *why)
{
	struct manifest *manifest;
	int error = catalog_load_manifest(catalog, &manifest, why);

	if (error == -EPROTO)
		return error;
	if (error)
		log_line(LOG_WARNING, "%s; the dataset serves until the next rewrite",
			 why->message);
	*result = manifest ?: manifest_empty();
	vouch(catalog, dataset, immutable, *result);
	return 0;
}
