/* The manifest and the properties. */
#include "fs/catalog/database.h"

struct saving {
	uint64_t number;
	GBytes *bytes;
};

static int save_manifest(struct catalog *catalog, void *context)
{
	const struct saving *saving = context;
	sqlite3 *connection = catalog->connection;
	g_autoptr(sqlite3_stmt) insert = NULL;
	int code =
		sql_execute(connection, saving->number == catalog->generation
						? "DELETE FROM generation"
						: "DELETE FROM generation; DELETE FROM amendment");

	code = code ?: sql_prepare(connection, "INSERT INTO generation VALUES (?, ?)", &insert);
	if (code)
		return code;
	sqlite3_bind_int64(insert, 1, (int64_t)saving->number);
	code = sql_bind_bytes(insert, 2, saving->bytes);
	code = code ?: sql_run(insert, NULL);
	return code ?: catalog_recount(catalog);
}

/* The parts in the folder are the file's, even while a catalog in memory stands in for it. */
static void remove_orphans(struct catalog *catalog)
{
	if (!catalog->is_in_memory)
		parts_remove_orphans(&catalog->parts);
}

int catalog_save_manifest(struct catalog *catalog, const struct manifest *manifest,
			  const struct workload *predictor, struct failure *why)
{
	g_autoptr(GArray) checksums = parts_list_new();
	bool has_parts = parts_are_supported() && !catalog->is_in_memory &&
			 tables_are_large(manifest, predictor);
	int error =
		has_parts ? parts_write(&catalog->parts, manifest, predictor, checksums, why) : 0;

	catalog->errors += error != 0;
	if (!error) {
		g_autoptr(GBytes) bytes =
			has_parts ? manifest_encode_with_parts(manifest, predictor, checksums)
				  : manifest_encode(manifest, predictor);

		error = catalog_transact_durably(catalog, save_manifest,
						 &(struct saving){ manifest->number, bytes }, why);
	}
	if (!error) {
		g_array_append_vals(g_array_set_size(catalog->parts.checksums, 0), checksums->data,
				    checksums->len);
		/* So that the next mount need not read the manifest back out of SQLite's log. */
		guard(&catalog->lock);
		catalog->errors += sqlite3_wal_checkpoint(catalog->connection, NULL) != SQLITE_OK;
	}
	remove_orphans(catalog);
	return error;
}

void catalog_map_manifest(struct catalog *catalog, struct manifest *manifest,
			  struct workload *predictor)
{
	if (catalog->parts.checksums->len && !parts_map(&catalog->parts, manifest, predictor,
							tables_count(manifest, predictor), NULL))
		mapping_drop_pages(manifest->units->mapping);
}

G_DEFINE_AUTOPTR_CLEANUP_FUNC(sqlite3_blob, sqlite3_blob_close)

/* A blob handle reads straight into our buffer, where a SELECT would make a copy first. */
static int load_manifest(struct catalog *catalog, void *context)
{
	GBytes **bytes = context;
	g_autoptr(sqlite3_blob) blob = NULL;

	if (!catalog->generation)
		return SQLITE_OK;
	int code = sqlite3_blob_open(catalog->connection, "main", "generation", "manifest",
				     (int64_t)catalog->generation, 0, &blob);

	if (code)
		return code;
	int size = sqlite3_blob_bytes(blob);
	void *data = g_malloc((size_t)size);

	*bytes = g_bytes_new_take(data, (size_t)size);
	/* Each page is read once, and memory for keeping them is slow to come by. */
	sql_execute(catalog->connection, "PRAGMA cache_size = 8");
	code = size ? sqlite3_blob_read(blob, data, size, 0) : SQLITE_OK;
	sql_execute(catalog->connection, "PRAGMA cache_size = -2000");
	return code;
}

int catalog_load_manifest(struct catalog *catalog, struct manifest **result,
			  struct workload **predictor, struct failure *why)
{
	g_autoptr(GBytes) bytes = NULL;
	int error = catalog_transact(catalog, load_manifest, &bytes, why);

	*result = NULL;
	*predictor = NULL;
	if (error || !bytes)
		return error;
	error = manifest_decode(g_steal_pointer(&bytes), &catalog->parts, result, predictor, why);
	catalog->errors += error == -EUCLEAN;
	if (!error)
		remove_orphans(catalog);
	return error;
}

static int forget(struct catalog *catalog, void *unused)
{
	static const char sql[] = "DELETE FROM visit; DELETE FROM requirement;"
				  "DELETE FROM file; DELETE FROM generation; DELETE FROM amendment;"
				  "UPDATE summary SET visits = 0, extents = 0, lost_visits = 0";

	(void)unused;
	catalog->extent_count = 0;
	return sql_execute(catalog->connection, sql) ?: catalog_recount(catalog);
}

int catalog_forget(struct catalog *catalog, struct failure *why)
{
	int error = catalog_transact(catalog, forget, NULL, why);

	if (!error) {
		g_array_set_size(catalog->parts.checksums, 0);
		remove_orphans(catalog);
	}
	return error;
}

struct property {
	const char *name;
	json_t *value;
};

static int get_property(struct catalog *catalog, void *context)
{
	struct property *property = context;
	g_autoptr(sqlite3_stmt) select = NULL;
	int code = sql_prepare(catalog->connection, "SELECT value FROM property WHERE name = ?",
			       &select);

	if (code)
		return code;
	sqlite3_bind_text(select, 1, property->name, -1, SQLITE_STATIC);
	if (sqlite3_step(select) == SQLITE_ROW)
		property->value = json_loads((const char *)sqlite3_column_text(select, 0),
					     JSON_DECODE_ANY, NULL);
	return sqlite3_reset(select);
}

json_t *catalog_property(struct catalog *catalog, const char *name)
{
	struct property property = { name, NULL };

	catalog_transact(catalog, get_property, &property, NULL);
	return property.value;
}

static int set_property(struct catalog *catalog, void *context)
{
	const struct property *property = context;
	g_autoptr(sqlite3_stmt) change = NULL;
	int code = sql_prepare(catalog->connection,
			       property->value ? "REPLACE INTO property VALUES (?, ?)"
					       : "DELETE FROM property WHERE name = ?",
			       &change);

	if (code)
		return code;
	sqlite3_bind_text(change, 1, property->name, -1, SQLITE_STATIC);
	if (property->value)
		sqlite3_bind_text(change, 2,
				  json_dumps(property->value, JSON_ENCODE_ANY | JSON_COMPACT), -1,
				  free);
	return sql_run(change, NULL);
}

int catalog_set_property(struct catalog *catalog, const char *name, json_t *value)
{
	json_auto_t *taken = value;

	return catalog_transact(catalog, set_property, &(struct property){ name, taken }, NULL);
}
