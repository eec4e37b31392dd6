#include "fs/engine/resume.h"

#include <errno.h>

#include "fs/base/log.h"

/* Names the dataset, for as long as every mount of it has been immutable. */
#define VOUCHED "vouched"

static int load(struct catalog *catalog, struct manifest **manifest, struct failure *why)
{
	g_autoptr(GBytes) bytes = NULL;
	int error = catalog_load_manifest(catalog, &bytes, why);

	if (error || !bytes)
		return error;
	return manifest_decode(g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes), manifest,
			       why);
}

static bool mark_changed_files(struct file_table *files, const struct dataset *dataset)
{
	bool found = false;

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
	g_autofree char *name =
		g_compute_checksum_for_string(G_CHECKSUM_SHA256, dataset_path(dataset), -1);
	json_auto_t *vouched = catalog_property(catalog, VOUCHED);

	if (!immutable && vouched)
		catalog_set_property(catalog, VOUCHED, NULL);
	if (!immutable || !g_strcmp0(json_string_value(vouched), name))
		return;
	if (mark_changed_files(manifest->files, dataset)) {
		g_autoptr(GBytes) bytes = manifest_encode(manifest);

		if (catalog_save_manifest(catalog, manifest->number, bytes, NULL))
			return;
	}
	catalog_set_property(catalog, VOUCHED, json_string(name));
}

int resume_manifest(struct catalog *catalog, const struct dataset *dataset, bool immutable,
		    struct store *store, struct manifest **result, struct failure *why)
{
	struct manifest *manifest = NULL;
	int error = load(catalog, &manifest, why);

	if (error == -EPROTO)
		return error;
	if (error) {
		store->errors++;
		log_line(LOG_WARNING, "%s; the dataset serves until the next rewrite",
			 why->message);
	}
	*result = manifest ?: manifest_empty();
	vouch(catalog, dataset, immutable, *result);
	return 0;
}
