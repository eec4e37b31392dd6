#include "fs/catalog/sql.h"

#include "fs/base/path.h"

int sql_run(sqlite3_stmt *statement, int64_t *value)
{
	if (sqlite3_step(statement) == SQLITE_ROW && value)
		*value = sqlite3_column_int64(statement, 0);
	return sqlite3_reset(statement);
}

int sql_bind_and_run(sqlite3_stmt *statement, int64_t *value, const int64_t *numbers, int count)
{
	for (int i = 0; i < count; i++)
		sqlite3_bind_int64(statement, i + 1, numbers[i]);
	return sql_run(statement, value);
}

int sql_number(sqlite3 *connection, const char *sql, int64_t *value)
{
	g_autoptr(sqlite3_stmt) statement = NULL;

	*value = 0;
	return sql_prepare(connection, sql, &statement) ?: sql_run(statement, value);
}

struct cursor sql_column_cursor(sqlite3_stmt *statement, int column)
{
	const uint8_t *bytes = sqlite3_column_blob(statement, column);

	return (struct cursor){ bytes, (size_t)sqlite3_column_bytes(statement, column), false };
}

char *sql_column_path(sqlite3_stmt *statement, int column)
{
	struct cursor blob = sql_column_cursor(statement, column);
	const char *text = (const char *)blob.next;

	return blob.left && path_is_inside(text, blob.left) ? g_strndup(text, blob.left) : NULL;
}

void sql_bind_path(sqlite3_stmt *statement, int parameter, const char *path)
{
	sqlite3_bind_blob64(statement, parameter, path, strlen(path), SQLITE_STATIC);
}

int sql_bind_bytes(sqlite3_stmt *statement, int parameter, GBytes *bytes)
{
	return sqlite3_bind_blob64(statement, parameter, g_bytes_get_data(bytes, NULL),
				   g_bytes_get_size(bytes), SQLITE_STATIC);
}
