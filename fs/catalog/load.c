/* Reading the history back. Nothing in it is trusted. */
#include <errno.h>

#include "fs/base/log.h"
#include "fs/catalog/database.h"

struct loading {
	struct history *history;
	GHashTable *files, *requirements; /* from the catalog's ids to the history's numbers */
	GArray *extents;
	uint64_t last_visit;
	GString *repairs;  /* SQL that deletes the rows with impossible values */
	GArray *visit_ids; /* may be NULL */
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

/* The extents of a file that has been replaced are left out. */
static bool load_requirement(struct loading *loading, sqlite3_stmt *row)
{
	struct cursor cursor = sql_column_cursor(row, 3);
	GArray *extents = g_array_set_size(loading->extents, 0);
	struct extent extent;

	if (extents_digest(cursor.next, cursor.left) != sqlite3_column_int64(row, 1) ||
	    (int64_t)(cursor.left / STORED_EXTENT_BYTES) != sqlite3_column_int64(row, 2))
		return false;
	while (cursor.left) {
		if (!take_extent(&cursor, &extent))
			return false;
		if (recall(loading->files, extent.file, &extent.file))
			g_array_append_val(extents, extent);
	}
	if (extents->len)
		remember(loading->requirements, sqlite3_column_int64(row, 0),
			 trace_add_requirement(&loading->history->trace,
					       (struct extent *)extents->data, extents->len));
	return true;
}

static bool column_u32(sqlite3_stmt *row, int column, uint32_t *value)
{
	*value = (uint32_t)sqlite3_column_int64(row, column);
	return *value == sqlite3_column_int64(row, column);
}

static bool load_visit(struct loading *loading, sqlite3_stmt *row)
{
	struct visit visit = { .time_s = sqlite3_column_int64(row, 3) };

	if (visit.time_s < 0 || visit.time_s > UINT32_MAX || !column_u32(row, 2, &visit.stream) ||
	    !column_u32(row, 4, &visit.pause_us) || !column_u32(row, 5, &visit.think_us) ||
	    !column_u32(row, 6, &visit.repeats) || visit.repeats > MAX_REPEATS)
		return false;
	if (!recall(loading->requirements, sqlite3_column_int64(row, 1), &visit.requirement))
		return true;
	g_array_append_val(loading->history->trace.visits, visit);
	if (loading->visit_ids)
		g_array_append_vals(loading->visit_ids, &(int64_t){ sqlite3_column_int64(row, 0) },
				    1);
	return true;
}

static const struct table {
	const char *name, *columns;
	bool (*load_row)(struct loading *loading, sqlite3_stmt *row);
} tables[] = {
	{ "file", "path", load_file },
	{ "requirement", "digest, extent_count, extents", load_requirement },
	{ "visit", "requirement, stream, time_s, pause_us, think_us, repeats", load_visit },
};

static int load_tables(struct catalog *catalog, void *context)
{
	struct loading *loading = context;
	g_autoptr(GHashTable) files = loading->files = g_hash_table_new(NULL, NULL);
	g_autoptr(GHashTable) requirements = loading->requirements = g_hash_table_new(NULL, NULL);
	g_autoptr(GArray) extents = loading->extents =
		g_array_new(FALSE, FALSE, sizeof(struct extent));
	int code = SQLITE_OK;

	loading->last_visit = catalog->last_visit;
	for (const struct table *table = tables; !code && table < tables + G_N_ELEMENTS(tables);
	     table++) {
		g_autofree char *sql = g_strdup_printf("SELECT id, %s FROM %s ORDER BY id",
						       table->columns, table->name);
		g_autoptr(sqlite3_stmt) select = NULL;

		code = sql_prepare(catalog->connection, sql, &select);
		while (!code && sqlite3_step(select) == SQLITE_ROW)
			if (!table->load_row(loading, select))
				g_string_append_printf(
					loading->repairs, "DELETE FROM %s WHERE id = %lld;",
					table->name, sqlite3_column_int64(select, 0));
		code = code ?: sqlite3_reset(select);
	}
	return code;
}

int catalog_read_history(struct catalog *catalog, struct history *history, GArray *ids)
{
	g_autoptr(GString) repairs = g_string_new(NULL);

	return load_tables(catalog,
			   &(struct loading){ history, .repairs = repairs, .visit_ids = ids });
}

static int repair(struct catalog *catalog, void *repairs)
{
	static const char orphans[] =
		"DELETE FROM visit WHERE requirement NOT IN (SELECT id FROM requirement)";
	int code = sql_execute(catalog->connection, repairs);

	catalog->errors++;
	catalog->extent_count = 0;
	code = code ?: sql_execute(catalog->connection, orphans);
	return code ?: catalog_recount(catalog);
}

int catalog_load_history(struct catalog *catalog, struct history **result, uint64_t *last_visit,
			 struct failure *why)
{
	owned(history) history = history_new();
	g_autoptr(GString) repairs = g_string_new(NULL);
	struct loading loading = { history, .repairs = repairs };
	int error = catalog_transact(catalog, load_tables, &loading, why);

	if (error)
		return error;
	if (repairs->len && !catalog_transact(catalog, repair, repairs->str, NULL))
		log_line(LOG_WARNING, "%s had impossible values, which have been deleted",
			 catalog->path);
	if (last_visit)
		*last_visit = loading.last_visit;
	*result = g_steal_pointer(&history);
	return 0;
}

static int check_structure(struct catalog *catalog, void *unused)
{
	static const char sql[] = "SELECT integrity_check = 'ok' FROM pragma_integrity_check(1)";
	int64_t sound;

	(void)unused;
	/* It is the file that is to be checked, not what SQLite remembers of it. */
	sqlite3_db_release_memory(catalog->connection);
	int code = sql_number(catalog->connection, sql, &sound);

	return code || sound ? code : SQLITE_CORRUPT;
}

int catalog_verify(struct catalog *catalog, struct failure *why)
{
	owned(history) history = NULL;
	uint64_t errors = catalog->errors;
	int error = catalog_transact(catalog, check_structure, NULL, why);

	error = error ?: catalog_load_history(catalog, &history, NULL, why);
	if (error || catalog->errors == errors)
		return error;
	return fail(why, -EUCLEAN, "%s had impossible values, and part of its history is lost",
		    catalog->path);
}
