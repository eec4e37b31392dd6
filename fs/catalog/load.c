/* Reading the history back. Nothing in it is trusted. */
#include "fs/catalog/database.h"
#include "fs/catalog/extents.h"

struct loading {
	struct history *history;
	GHashTable *files, *requirements; /* from the catalog's ids to the history's numbers */
	GArray *extents;
	uint64_t last_visit;
};

static void remember(GHashTable *numbers, int64_t id, uint32_t number)
{
	g_hash_table_insert(numbers, GSIZE_TO_POINTER(id), GUINT_TO_POINTER(number + 1));
}

static bool recall(GHashTable *numbers, int64_t id, uint32_t *number)
{
	void *known = g_hash_table_lookup(numbers, GSIZE_TO_POINTER(id));

	*number = GPOINTER_TO_UINT(known) - 1;
	return known;
}

static bool load_file(struct loading *loading, sqlite3_stmt *row)
{
	g_autofree char *path = sql_column_path(row, 1);

	if (path)
		remember(loading->files, sqlite3_column_int64(row, 0),
			 history_file(loading->history, path));
	return path;
}

static bool load_requirement(struct loading *loading, sqlite3_stmt *row)
{
	struct cursor cursor = { .next = sqlite3_column_blob(row, 2) };
	GArray *extents = g_array_set_size(loading->extents, 0);
	struct extent extent;

	cursor.left = (size_t)sqlite3_column_bytes(row, 2);
	if (extents_digest(cursor.next, cursor.left) != sqlite3_column_int64(row, 1))
		return false;
	while (take_extent(&cursor, &extent))
		if (recall(loading->files, extent.file, &extent.file))
			g_array_append_val(extents, extent);
	if (extents->len)
		remember(loading->requirements, sqlite3_column_int64(row, 0),
			 trace_add_requirement(&loading->history->trace,
					       &g_array_index(extents, struct extent, 0),
					       extents->len));
	return true;
}

static uint32_t column_u32(sqlite3_stmt *row, int column)
{
	int64_t value = sqlite3_column_int64(row, column);

	return (uint32_t)CLAMP(value, 0, UINT32_MAX);
}

static bool load_visit(struct loading *loading, sqlite3_stmt *row)
{
	struct visit visit = {
		.stream = column_u32(row, 1),
		.time_s = column_u32(row, 2),
		.pause_us = column_u32(row, 3),
		.think_us = column_u32(row, 4),
	};

	if (recall(loading->requirements, sqlite3_column_int64(row, 0), &visit.requirement))
		g_array_append_val(loading->history->trace.visits, visit);
	return true;
}

static int load_rows(struct catalog *catalog, const char *sql,
		     bool (*load_row)(struct loading *loading, sqlite3_stmt *row),
		     struct loading *loading)
{
	g_autoptr(sqlite3_stmt) select = NULL;
	int code = sql_prepare(catalog->connection, sql, &select);

	if (code)
		return code;
	while ((code = sqlite3_step(select)) == SQLITE_ROW)
		if (!load_row(loading, select))
			catalog->errors++;
	return sql_finished(code);
}

static int load_history(struct catalog *catalog, void *context)
{
	struct loading *loading = context;
	int code = load_rows(catalog, "SELECT id, path FROM file ORDER BY id", load_file, loading);

	loading->last_visit = catalog->last_visit;
	code = code
		       ?: load_rows(catalog,
				    "SELECT id, digest, extents FROM requirement ORDER BY id",
				    load_requirement, loading);
	return code
		       ?: load_rows(catalog,
				    "SELECT requirement, stream, time_s, pause_us, think_us"
				    " FROM visit ORDER BY id",
				    load_visit, loading);
}

int catalog_load_history(struct catalog *catalog, struct history **result, uint64_t *last_visit,
			 struct failure *why)
{
	owned(history) history = history_new();
	g_autoptr(GHashTable) files = g_hash_table_new(NULL, NULL);
	g_autoptr(GHashTable) requirements = g_hash_table_new(NULL, NULL);
	g_autoptr(GArray) extents = g_array_new(FALSE, FALSE, sizeof(struct extent));
	struct loading loading = { history, files, requirements, extents, 0 };
	int error = catalog_transact(catalog, load_history, &loading, why);

	if (error)
		return error;
	if (last_visit)
		*last_visit = loading.last_visit;
	*result = g_steal_pointer(&history);
	return 0;
}
