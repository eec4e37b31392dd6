/* The store's index: the rows of the log, and the amendments to the manifest. */
#include "fs/catalog/database.h"

/* The two statements take a row's id, and the first also its bytes. */
static int save_rows(sqlite3 *connection, const GArray *rows, const char *replacing,
		     const char *deleting)
{
	g_autoptr(sqlite3_stmt) replace = NULL;
	g_autoptr(sqlite3_stmt) delete = NULL;
	int code = sql_prepare(connection, replacing, &replace)
			   ?: sql_prepare(connection, deleting, &delete);

	for (unsigned i = 0; !code && i < rows->len; i++) {
		const struct index_row *row = &g_array_index(rows, struct index_row, i);
		sqlite3_stmt *change = row->bytes ? replace : delete;

		sqlite3_bind_int64(change, 1, (int64_t)row->id);
		if (row->bytes)
			code = sql_bind_bytes(change, 2, row->bytes);
		code = code ?: sql_run(change, NULL);
	}
	return code;
}

struct saving {
	const struct index_update *update;
	bool is_stale; /* the amendments are another manifest's */
};

static int save_update(struct catalog *catalog, void *context)
{
	struct saving *saving = context;
	const struct index_update *update = saving->update;
	int code = save_rows(catalog->connection, update->log_rows,
			     "REPLACE INTO kept VALUES (?, ?)", "DELETE FROM kept WHERE id = ?");

	saving->is_stale = update->amendments->len && update->generation != catalog->generation;
	if (code || saving->is_stale)
		return code;
	return save_rows(catalog->connection, update->amendments,
			 "REPLACE INTO amendment VALUES (?, ?)",
			 "DELETE FROM amendment WHERE file = ?");
}

static int save_index(void *context, const struct index_update *update, struct failure *why)
{
	struct catalog *catalog = context;
	struct saving saving = { update, false };
	int error = (update->is_durable ? catalog_transact_durably
					: catalog_transact)(catalog, save_update, &saving, why);

	if (!error && saving.is_stale)
		return fail(why, -ESTALE, "%s lacks the store's manifest", catalog->path);
	return error;
}

struct loading {
	const char *query;
	index_row_taker *take;
	void *taker;
};

static int load_rows(struct catalog *catalog, void *context)
{
	const struct loading *loading = context;
	g_autoptr(sqlite3_stmt) select = NULL;
	int code = sql_prepare(catalog->connection, loading->query, &select);

	while (!code && sqlite3_step(select) == SQLITE_ROW) {
		const void *bytes = sqlite3_column_blob(select, 1);

		loading->take(loading->taker, (uint64_t)sqlite3_column_int64(select, 0), bytes,
			      (size_t)sqlite3_column_bytes(select, 1));
	}
	return code ?: sqlite3_reset(select);
}

/* Each row is true by itself, so those that came before a failure are of use. */
static void load_log(void *catalog, index_row_taker *take, void *taker)
{
	catalog_transact(catalog, load_rows,
			 &(struct loading){ "SELECT id, record FROM kept", take, taker }, NULL);
}

struct index_sink catalog_index_sink(struct catalog *catalog)
{
	return (struct index_sink){ load_log, save_index, catalog };
}

int catalog_load_amendments(struct catalog *catalog, GArray *amendments, struct failure *why)
{
	return catalog_transact(catalog, load_rows,
				&(struct loading){ "SELECT file, record FROM amendment",
						   index_rows_take, amendments },
				why);
}
