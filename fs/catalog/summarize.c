/* Keeping the history within its bounds. */
#include "fs/catalog/database.h"
#include "fs/catalog/extents.h"
#include "optimizer/model/summary.h"

/* Summarizing reads the whole history, so it waits until that has grown by a log or by half, and
 * at the bound it makes room for a while. */
static const struct trace_size visit_log = { LOG_VISITS, LOG_EXTENTS };
static const struct trace_size most = { MAX_HISTORY_VISITS / 10 * 9, MAX_HISTORY_EXTENTS / 10 * 9 };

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

static int rewrite_visits(sqlite3 *connection, const struct trace *trace, const int64_t *ids,
			  const uint32_t *repeats)
{
	g_autoptr(sqlite3_stmt) delete = NULL;
	g_autoptr(sqlite3_stmt) update = NULL;
	int code = sql_prepare(connection, "DELETE FROM visit WHERE id = ?", &delete);

	code = code
		       ?: sql_prepare(connection, "UPDATE visit SET repeats = ?2 WHERE id = ?1",
				      &update);
	for (uint32_t v = 0; !code && v < trace->visits->len; v++) {
		sqlite3_stmt *change = repeats[v] == NONE ? delete : update;

		if (repeats[v] == trace_visit(trace, v)->repeats)
			continue;
		sqlite3_bind_int64(change, 1, ids[v]);
		sqlite3_bind_int64(update, 2, repeats[v]);
		code = sql_run(change, NULL);
	}
	return code;
}

/* Those whose files have all gone were not loaded. */
static int drop_unloaded_visits(sqlite3 *connection, const GArray *ids)
{
	g_autoptr(sqlite3_stmt) delete = NULL;
	int code = sql_prepare(connection, "DELETE FROM visit WHERE id > ? AND id < ?", &delete);
	int64_t previous = 0;

	for (uint32_t v = 0; !code && v <= ids->len; v++) {
		int64_t id = v < ids->len ? g_array_index(ids, int64_t, v) : INT64_MAX;

		sqlite3_bind_int64(delete, 1, previous);
		sqlite3_bind_int64(delete, 2, id);
		code = id > previous + 1 ? sql_run(delete, NULL) : SQLITE_OK;
		previous = id;
	}
	return code;
}

static int note_summary(sqlite3 *connection, const struct summary *summary)
{
	g_autofree char *sql = g_strdup_printf(
		"UPDATE summary SET visits = %u, extents = %u, lost_visits = lost_visits + %u",
		summary->size.visits, summary->size.extents, summary->lost_visits);

	return sql_execute(connection, sql);
}

static int summarize(struct catalog *catalog)
{
	static const char unused[] =
		"DELETE FROM requirement WHERE id NOT IN (SELECT requirement FROM visit)";
	sqlite3 *connection = catalog->connection;
	owned(history) history = history_new();
	g_autoptr(GArray) ids = g_array_new(FALSE, FALSE, sizeof(int64_t));
	int code = catalog_read_history(catalog, history, ids);

	if (code)
		return code;
	struct summary summary = trace_summarize(&history->trace, visit_log, most);

	code = drop_unloaded_visits(connection, ids);
	code = code
		       ?: rewrite_visits(connection, &history->trace, (const int64_t *)ids->data,
					 summary.repeats);
	g_free(summary.repeats);
	catalog->extent_count = summary.size.extents;
	code = code ?: sql_execute(connection, unused);
	code = code ?: drop_unused_files(connection);
	return code ?: note_summary(connection, &summary);
}

static bool has_outgrown(uint64_t count, int64_t summarized, uint32_t log, uint32_t bound)
{
	uint64_t base = (uint64_t)CLAMP(summarized, log, bound);

	return count > MIN(base + MAX(base / 2, log), bound);
}

int catalog_summarize_if_due(struct catalog *catalog)
{
	int64_t count = 0, visits = 0, extents = 0;
	int code = sql_number(catalog->connection, "SELECT count(*) FROM visit", &count);

	code = code
		       ?: sql_number(catalog->connection, "SELECT total(visits) FROM summary",
				     &visits);
	code = code
		       ?: sql_number(catalog->connection, "SELECT total(extents) FROM summary",
				     &extents);
	if (code ||
	    !(has_outgrown((uint64_t)count, visits, LOG_VISITS, MAX_HISTORY_VISITS) ||
	      has_outgrown(catalog->extent_count, extents, LOG_EXTENTS, MAX_HISTORY_EXTENTS)))
		return code;
	return summarize(catalog);
}
