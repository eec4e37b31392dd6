/* Changing the history: adding to it, keeping it within its bounds, and following renames. */
#include <errno.h>

#include "fs/catalog/database.h"
#include "optimizer/model/summary.h"

/* Summarizing reads the whole history, so it waits until that has grown by a log or by half, and
 * at the bound it makes room for a while. */
static const struct trace_size visit_log = { LOG_VISITS, LOG_EXTENTS };
static const struct trace_size most = { MAX_HISTORY_VISITS / 10 * 9, MAX_HISTORY_EXTENTS / 10 * 9 };

static int drop_unused_files(sqlite3 *connection)
{
	g_autoptr(GHashTable) in_use = g_hash_table_new(NULL, NULL);
	g_autoptr(sqlite3_stmt) requirements = NULL, files = NULL, delete = NULL;
	int code = sql_prepare(connection, "SELECT extents FROM requirement", &requirements);

	code = code ?: sql_prepare(connection, "SELECT id FROM file ORDER BY id", &files);
	code = code ?: sql_prepare(connection, "DELETE FROM file WHERE id = ?", &delete);
	while (!code && sqlite3_step(requirements) == SQLITE_ROW) {
		struct cursor cursor = sql_column_cursor(requirements, 0);

		for (struct extent extent; take_extent(&cursor, &extent);)
			g_hash_table_add(in_use, GUINT_TO_POINTER(extent.file));
	}
	code = code ?: sqlite3_reset(requirements);
	while (!code && sqlite3_step(files) == SQLITE_ROW) {
		int64_t id = sqlite3_column_int64(files, 0);

		if (!g_hash_table_contains(in_use, GUINT_TO_POINTER(id)))
			code = sql_run_with(delete, NULL, id);
	}
	return code ?: sqlite3_reset(files);
}

/* Gives each visit its new count of repeats. Deletes those whose count is NONE, and those that were
 * not loaded because their files have all gone. `ids` are of the trace's visits, in rising order.
 */
static int rewrite_visits(sqlite3 *connection, const struct trace *trace, const int64_t *ids,
			  const uint32_t *repeats)
{
	g_autoptr(sqlite3_stmt) delete = NULL, update = NULL;
	int code = sql_prepare(connection, "DELETE FROM visit WHERE id > ? AND id < ?", &delete);
	int64_t last_kept = 0;

	code = code
		       ?: sql_prepare(connection, "UPDATE visit SET repeats = ? WHERE id = ?",
				      &update);
	for (uint32_t v = 0; !code && v < trace->visits->len; v++) {
		if (repeats[v] == NONE)
			continue;
		if (ids[v] > last_kept + 1)
			code = sql_run_with(delete, NULL, last_kept, ids[v]);
		if (!code && repeats[v] != trace_visit(trace, v)->repeats)
			code = sql_run_with(update, NULL, repeats[v], ids[v]);
		last_kept = ids[v];
	}
	return code ?: sql_run_with(delete, NULL, last_kept, INT64_MAX);
}

static int summarize(struct catalog *catalog)
{
	static const char unused[] =
		"DELETE FROM requirement WHERE id NOT IN (SELECT requirement FROM visit)";
	sqlite3 *connection = catalog->connection;
	owned(history) history = history_new();
	g_autoptr(GArray) ids = g_array_new(FALSE, FALSE, sizeof(int64_t));
	g_autoptr(sqlite3_stmt) update = NULL;
	int code = catalog_read_history(catalog, history, ids);

	if (code)
		return code;
	struct summary summary = trace_summarize(&history->trace, visit_log, most);

	code = rewrite_visits(connection, &history->trace, (const int64_t *)ids->data,
			      summary.repeats);
	g_free(summary.repeats);
	catalog->extent_count = summary.size.extents;
	code = code ?: sql_execute(connection, unused);
	code = code ?: drop_unused_files(connection);
	code = code
		       ?: sql_prepare(connection,
				      "UPDATE summary SET visits = ?, extents = ?, lost_visits = "
				      "lost_visits + ?",
				      &update);
	return code
		       ?: sql_run_with(update, NULL, summary.size.visits, summary.size.extents,
				       summary.lost_visits);
}

static bool has_outgrown(uint64_t count, int64_t summarized, uint32_t log, uint32_t bound)
{
	uint64_t base = (uint64_t)CLAMP(summarized, log, bound);

	return count > MIN(base + MAX(base / 2, log), bound);
}

static int summarize_if_due(struct catalog *catalog)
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

	code = code
		       ?: sql_prepare(connection, "INSERT INTO requirement VALUES (NULL, ?, ?, ?)",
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

		code = sql_run_with(find, &ids[r], digest);
		if (code || ids[r])
			continue;
		sqlite3_bind_blob64(insert, 3, blob->data, blob->len, SQLITE_STATIC);
		code = sql_run_with(insert, NULL, digest, count);
		ids[r] = sqlite3_last_insert_rowid(connection);
		catalog->extent_count += count;
	}
	return code;
}

static int add_history(struct catalog *catalog, void *context)
{
	const struct history *history = context;
	const struct trace *trace = &history->trace;
	sqlite3 *connection = catalog->connection;
	g_autofree uint32_t *file_ids = g_new0(uint32_t, history->paths->len);
	g_autofree int64_t *ids = g_new0(int64_t, trace_requirement_count(trace));
	g_autoptr(sqlite3_stmt) insert = NULL;
	int code = sql_prepare(connection, "INSERT INTO visit VALUES (NULL, ?, ?, ?, ?, ?, ?)",
			       &insert);

	/* The count is 0 whenever it is not known. */
	if (!code && !catalog->extent_count)
		code = sql_number(connection, "SELECT total(extent_count) FROM requirement",
				  (int64_t *)&catalog->extent_count);
	code = code ?: add_files(connection, history->paths, file_ids);
	code = code ?: add_requirements(catalog, trace, file_ids, ids);
	for (uint32_t i = 0; !code && i < trace->visits->len; i++) {
		const struct visit *visit = trace_visit(trace, i);

		code = sql_run_with(insert, NULL, ids[visit->requirement], visit->stream,
				    visit->time_s, visit->pause_us, visit->think_us,
				    visit->repeats);
	}
	code = code ?: summarize_if_due(catalog);
	return code ?: catalog_recount(catalog);
}

int catalog_add_history(struct catalog *catalog, const struct history *history, struct failure *why)
{
	return catalog_transact(catalog, add_history, (void *)history, why);
}

static int sink_add(void *catalog, const struct history *history, struct failure *why)
{
	int error = catalog_add_history(catalog, history, why);

	/* After damage there is a new catalog. */
	return error == -EUCLEAN ? catalog_add_history(catalog, history, why) : error;
}

static int sink_rename(void *catalog, const char *from, const char *to, bool exchanged,
		       struct failure *why)
{
	return catalog_rename(catalog, from, to, exchanged, why);
}

struct history_sink catalog_sink(struct catalog *catalog)
{
	return (struct history_sink){ sink_add, sink_rename, catalog };
}

/* '0' follows '/', so the range holds just what is below the folder. */
#define PATH_IS_UNDER \
	"path = ?1 OR (path > CAST(?1 || '/' AS BLOB) AND path < CAST(?1 || '0' AS BLOB))"

/* A file that is moved onto a name with a history replaces that history; a file without one leaves
 * it to the name, which is what saving through a temporary file needs. */
static int move_paths(sqlite3 *connection, const char *from, const char *to)
{
	g_autoptr(sqlite3_stmt) update = NULL;
	int code = sql_prepare(connection,
			       "UPDATE OR REPLACE file"
			       " SET path = CAST(?2 || substr(path, length(?1) + 1) AS BLOB)"
			       " WHERE " PATH_IS_UNDER,
			       &update);

	if (code)
		return code;
	sql_bind_path(update, 1, from);
	sql_bind_path(update, 2, to);
	return sql_run(update, NULL);
}

static int rename_paths(struct catalog *catalog, void *context)
{
	static const char parked[] = "/"; /* no relative path begins so */
	const struct renaming *renaming = context;
	sqlite3 *connection = catalog->connection;

	if (!renaming->is_exchange)
		return move_paths(connection, renaming->from, renaming->to);
	int code = move_paths(connection, renaming->to, parked);

	code = code ?: move_paths(connection, renaming->from, renaming->to);
	return code ?: move_paths(connection, parked, renaming->from);
}

int catalog_rename(struct catalog *catalog, const char *from, const char *to, bool exchanged,
		   struct failure *why)
{
	return catalog_transact(catalog, rename_paths,
				&(struct renaming){ from, to, .is_exchange = exchanged }, why);
}

static int drop_paths(struct catalog *catalog, void *context)
{
	const GPtrArray *paths = context;
	g_autoptr(sqlite3_stmt) delete = NULL;
	int code =
		sql_prepare(catalog->connection, "DELETE FROM file WHERE " PATH_IS_UNDER, &delete);

	for (unsigned i = 0; !code && i < paths->len; i++) {
		if (!*(const char *)paths->pdata[i])
			return sql_execute(catalog->connection, "DELETE FROM file");
		sql_bind_path(delete, 1, paths->pdata[i]);
		code = sql_run(delete, NULL);
	}
	return code;
}

int catalog_drop_paths(struct catalog *catalog, const GPtrArray *paths, struct failure *why)
{
	return catalog_transact(catalog, drop_paths, (void *)paths, why);
}
