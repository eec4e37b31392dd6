/* Adding to the history, and keeping it within its bounds. */
#include "fs/catalog/database.h"
#include "fs/catalog/extents.h"

/* Pruning reads the whole history, so it makes room for a while. */
enum { PRUNE_TO_PERCENT = 90 };

static int add_files(sqlite3 *connection, const GPtrArray *paths, uint32_t *file_ids)
{
	g_autoptr(sqlite3_stmt) find = NULL;
	g_autoptr(sqlite3_stmt) insert = NULL;
	int code = sql_prepare(connection, "SELECT id FROM file WHERE path = ?", &find);

	code = code ?: sql_prepare(connection, "INSERT INTO file (path) VALUES (?)", &insert);
	for (uint32_t i = 0; !code && i < paths->len; i++) {
		int64_t id = 0;

		sql_bind_path(find, 1, paths->pdata[i]);
		code = sql_run(find, &id);
		if (!code && !id) {
			sql_bind_path(insert, 1, paths->pdata[i]);
			code = sql_run(insert, NULL);
			id = sqlite3_last_insert_rowid(connection);
		}
		if (id < 0 || id > UINT32_MAX)
			return SQLITE_CORRUPT;
		file_ids[i] = (uint32_t)id;
	}
	return code;
}

static int add_requirements(struct catalog *catalog, const struct trace *trace,
			    const uint32_t *file_ids, int64_t *ids)
{
	g_autoptr(sqlite3_stmt) find = NULL;
	g_autoptr(sqlite3_stmt) insert = NULL;
	g_autoptr(GByteArray) blob = g_byte_array_new();
	sqlite3 *connection = catalog->connection;
	int code = sql_prepare(connection, "SELECT id FROM requirement WHERE digest = ?", &find);

	if (!code)
		code = sql_prepare(connection, "INSERT INTO requirement VALUES (NULL, ?, ?, ?)",
				   &insert);
	for (uint32_t r = 0; !code && r < trace_requirement_count(trace); r++) {
		uint32_t count;
		const struct extent *extents = trace_extents(trace, r, &count);

		g_byte_array_set_size(blob, 0);
		for (uint32_t i = 0; i < count; i++) {
			struct extent extent = extents[i];

			extent.file = file_ids[extent.file];
			put_extent(blob, &extent);
		}
		int64_t digest = extents_digest(blob->data, blob->len);

		sqlite3_bind_int64(find, 1, digest);
		code = sql_run(find, &ids[r]);
		if (code || ids[r])
			continue;
		sqlite3_bind_int64(insert, 1, digest);
		sqlite3_bind_int64(insert, 2, count);
		sqlite3_bind_blob64(insert, 3, blob->data, blob->len, SQLITE_STATIC);
		code = sql_run(insert, NULL);
		ids[r] = sqlite3_last_insert_rowid(connection);
		catalog->extent_count += count;
	}
	return code;
}

static int add_visits(sqlite3 *connection, const struct trace *trace, const int64_t *ids)
{
	g_autoptr(sqlite3_stmt) insert = NULL;
	int code =
		sql_prepare(connection, "INSERT INTO visit VALUES (NULL, ?, ?, ?, ?, ?)", &insert);

	for (uint32_t i = 0; !code && i < trace->visits->len; i++) {
		const struct visit *visit = trace_visit(trace, i);

		sqlite3_bind_int64(insert, 1, ids[visit->requirement]);
		sqlite3_bind_int64(insert, 2, visit->stream);
		sqlite3_bind_int64(insert, 3, visit->time_s);
		sqlite3_bind_int64(insert, 4, visit->pause_us);
		sqlite3_bind_int64(insert, 5, visit->think_us);
		code = sql_run(insert, NULL);
	}
	return code;
}

static int count_extents(struct catalog *catalog)
{
	int64_t count;
	int code = sql_number(catalog->connection, "SELECT total(extent_count) FROM requirement",
			      &count);

	catalog->extent_count = (uint64_t)count;
	return code;
}

/* Going back from the newest visit, each requirement costs its extents at its latest visit. */
static int drop_oldest_visits(sqlite3 *connection)
{
	g_autofree char *sql = g_strdup_printf(
		"DELETE FROM visit WHERE id <= (SELECT max(id) FROM visit) - %d;"
		"DELETE FROM visit WHERE id <= (SELECT max(latest) FROM ("
		"  SELECT latest, total(extent_count) OVER (ORDER BY latest DESC) AS kept"
		"  FROM (SELECT requirement, max(id) AS latest FROM visit GROUP BY requirement)"
		"  JOIN requirement ON id = requirement) WHERE kept > %d);"
		"DELETE FROM requirement WHERE id NOT IN (SELECT requirement FROM visit)",
		MAX_HISTORY_VISITS / 100 * PRUNE_TO_PERCENT,
		MAX_HISTORY_EXTENTS / 100 * PRUNE_TO_PERCENT);

	return sql_execute(connection, sql);
}

static int find_files_in_use(sqlite3 *connection, GHashTable *in_use)
{
	g_autoptr(sqlite3_stmt) select = NULL;
	int code = sql_prepare(connection, "SELECT extents FROM requirement", &select);

	if (code)
		return code;
	while ((code = sqlite3_step(select)) == SQLITE_ROW) {
		struct cursor cursor = sql_column_cursor(select, 0);
		struct extent extent;

		while (take_extent(&cursor, &extent))
			g_hash_table_add(in_use, GUINT_TO_POINTER(extent.file));
	}
	return sql_finished(code);
}

static int drop_unused_files(sqlite3 *connection)
{
	g_autoptr(GHashTable) in_use = g_hash_table_new(NULL, NULL);
	g_autoptr(sqlite3_stmt) select = NULL;
	g_autoptr(sqlite3_stmt) delete = NULL;
	int code = find_files_in_use(connection, in_use);

	code = code ?: sql_prepare(connection, "SELECT id FROM file ORDER BY id", &select);
	code = code ?: sql_prepare(connection, "DELETE FROM file WHERE id = ?", &delete);
	while (!code && (code = sqlite3_step(select)) == SQLITE_ROW) {
		int64_t id = sqlite3_column_int64(select, 0);

		sqlite3_bind_int64(delete, 1, id);
		code = SQLITE_OK;
		if (!g_hash_table_contains(in_use, GUINT_TO_POINTER(id)))
			code = sql_run(delete, NULL);
	}
	return sql_finished(code);
}

static int prune(struct catalog *catalog)
{
	int64_t visits;
	int code = sql_number(catalog->connection, "SELECT count(*) FROM visit", &visits);

	if (code || (visits <= MAX_HISTORY_VISITS && catalog->extent_count <= MAX_HISTORY_EXTENTS))
		return code;
	code = drop_oldest_visits(catalog->connection);
	code = code ?: drop_unused_files(catalog->connection);
	return code ?: count_extents(catalog);
}

static int add_history(struct catalog *catalog, void *context)
{
	const struct history *history = context;
	g_autofree uint32_t *file_ids = g_new0(uint32_t, history->paths->len);
	g_autofree int64_t *ids = g_new0(int64_t, trace_requirement_count(&history->trace));
	int code = catalog->extent_count ? SQLITE_OK : count_extents(catalog);

	code = code ?: add_files(catalog->connection, history->paths, file_ids);
	code = code ?: add_requirements(catalog, &history->trace, file_ids, ids);
	code = code ?: add_visits(catalog->connection, &history->trace, ids);
	code = code ?: prune(catalog);
	return code ?: catalog_recount(catalog);
}

int catalog_add_history(struct catalog *catalog, const struct history *history, struct failure *why)
{
	return catalog_transact(catalog, add_history, (void *)history, why);
}
