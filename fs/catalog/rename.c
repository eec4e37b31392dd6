/* Keeping the history with a file whose name changes, and dropping it. */
#include "fs/catalog/database.h"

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
