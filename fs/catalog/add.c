/* Adding to the history. */
#include <errno.h>

#include "fs/catalog/database.h"
#include "fs/catalog/extents.h"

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
	int code = sql_prepare(connection, "INSERT INTO visit VALUES (NULL, ?, ?, ?, ?, ?, ?)",
			       &insert);

	for (uint32_t i = 0; !code && i < trace->visits->len; i++) {
		const struct visit *visit = trace_visit(trace, i);

		sqlite3_bind_int64(insert, 1, ids[visit->requirement]);
		sqlite3_bind_int64(insert, 2, visit->stream);
		sqlite3_bind_int64(insert, 3, visit->time_s);
		sqlite3_bind_int64(insert, 4, visit->pause_us);
		sqlite3_bind_int64(insert, 5, visit->think_us);
		sqlite3_bind_int64(insert, 6, visit->repeats);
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

static int add_history(struct catalog *catalog, void *context)
{
	const struct history *history = context;
	g_autofree uint32_t *file_ids = g_new0(uint32_t, history->paths->len);
	g_autofree int64_t *ids = g_new0(int64_t, trace_requirement_count(&history->trace));
	int code = catalog->extent_count ? SQLITE_OK : count_extents(catalog);

	code = code ?: add_files(catalog->connection, history->paths, file_ids);
	code = code ?: add_requirements(catalog, &history->trace, file_ids, ids);
	code = code ?: add_visits(catalog->connection, &history->trace, ids);
	code = code ?: catalog_summarize_if_due(catalog);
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
