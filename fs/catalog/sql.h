/* Shorthands for SQLite. They return its codes. */
#pragma once

#include <glib.h>
#include <sqlite3.h>
#include <stdint.h>

#include "fs/base/bytes.h"

G_DEFINE_AUTOPTR_CLEANUP_FUNC(sqlite3_stmt, sqlite3_finalize)

static inline int sql_execute(sqlite3 *connection, const char *sql)
{
	return sqlite3_exec(connection, sql, NULL, NULL, NULL);
}

static inline int sql_prepare(sqlite3 *connection, const char *sql, sqlite3_stmt **statement)
{
	return sqlite3_prepare_v2(connection, sql, -1, statement, NULL);
}

/* Runs a statement and resets it. `value`, unless NULL, gets the first column of its first row,
 * and stays as it is if there is no row. */
int sql_run(sqlite3_stmt *statement, int64_t *value);

/* The same, after binding the further arguments, which are integers, to its first parameters. */
#define sql_run_with(statement, value, ...)                            \
	sql_bind_and_run(statement, value, (int64_t[]){ __VA_ARGS__ }, \
			 (int)G_N_ELEMENTS(((int64_t[]){ __VA_ARGS__ })))
int sql_bind_and_run(sqlite3_stmt *statement, int64_t *value, const int64_t *numbers, int count);

/* As sql_run(), for a statement that is run once. `value` is 0 if there is no row. */
int sql_number(sqlite3 *connection, const char *sql, int64_t *value);

/* Over a blob column, until the statement's next step. */
struct cursor sql_column_cursor(sqlite3_stmt *statement, int column);

/* A new string from a blob column, or NULL if it is not a path inside the dataset. */
char *sql_column_path(sqlite3_stmt *statement, int column);
void sql_bind_path(sqlite3_stmt *statement, int parameter, const char *path);
/* Borrows the bytes until the statement has run. */
int sql_bind_bytes(sqlite3_stmt *statement, int parameter, GBytes *bytes);
