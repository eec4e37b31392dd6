/* What the catalog's files share. Functions that take a connection return SQLite's codes. */
#pragma once

#include <pthread.h>
#include <sqlite3.h>
#include <stdatomic.h>

#include "fs/catalog/catalog.h"

struct catalog {
	pthread_mutex_t lock;
	sqlite3 *connection;
	char *path;
	bool failing; /* so that a run of failures is logged once */
	uint64_t extent_count;
	_Atomic uint64_t requirement_count, last_visit, errors;
};

G_DEFINE_AUTOPTR_CLEANUP_FUNC(sqlite3_stmt, sqlite3_finalize)

static inline int sql_execute(sqlite3 *connection, const char *sql)
{
	return sqlite3_exec(connection, sql, NULL, NULL, NULL);
}

static inline int sql_prepare(sqlite3 *connection, const char *sql, sqlite3_stmt **statement)
{
	return sqlite3_prepare_v2(connection, sql, -1, statement, NULL);
}

/* The code for a loop over rows that ended with `code`. */
static inline int sql_finished(int code)
{
	return code == SQLITE_DONE ? SQLITE_OK : code;
}

/* Runs a statement and resets it. `value`, unless NULL, gets the first column of its first row,
 * and stays as it is if there is no row. */
int sql_run(sqlite3_stmt *statement, int64_t *value);
int sql_number(sqlite3 *connection, const char *sql, int64_t *value);

/* A new string from a blob column, or NULL if it is not a path inside the dataset. */
char *sql_column_path(sqlite3_stmt *statement, int column);
void sql_bind_path(sqlite3_stmt *statement, int parameter, const char *path);

/* Runs `work` under the lock as one transaction, and turns its outcome into an errno. */
int catalog_transact(struct catalog *catalog, int (*work)(struct catalog *catalog, void *context),
		     void *context, struct failure *why);

/* Brings the counts in struct catalog up to date. */
int catalog_recount(struct catalog *catalog);
