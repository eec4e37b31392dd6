/* The index of kept bytes. */
#include <errno.h>

#include "fs/catalog/database.h"

static int save_rows(struct catalog *catalog, void *context)
{
	const GArray *rows = context;
	g_autoptr(sqlite3_stmt) replace = NULL;
	g_autoptr(sqlite3_stmt) delete = NULL;
	int code = sql_prepare(catalog->connection, "REPLACE INTO kept VALUES (?, ?)", &replace);

	code = code ?: sql_prepare(catalog->connection, "DELETE FROM kept WHERE id = ?", &delete);
	for (unsigned i = 0; !code && i < rows->len; i++) {
		const struct kept_row *row = &g_array_index(rows, struct kept_row, i);
		sqlite3_stmt *change = row->bytes ? replace : delete;

		sqlite3_bind_int64(change, 1, (int64_t)row->id);
		if (row->bytes)
			code = sql_bind_bytes(change, 2, row->bytes);
		code = code ?: sql_run(change, NULL);
	}
	return code;
}

static int sink_save(void *catalog, const GArray *rows, bool is_durable)
{
	return (is_durable ? catalog_transact_durably : catalog_transact)(catalog, save_rows,
									  (void *)rows, NULL);
}

struct kept_sink catalog_kept_sink(struct catalog *catalog)
{
	return (struct kept_sink){ sink_save, catalog };
}

static int load_rows(struct catalog *catalog, void *rows)
{
	g_autoptr(sqlite3_stmt) select = NULL;
	int code = sql_prepare(catalog->connection, "SELECT id, record FROM kept", &select);

	while (!code && sqlite3_step(select) == SQLITE_ROW) {
		struct kept_row row = { (uint64_t)sqlite3_column_int64(select, 0),
					sql_column_bytes(select, 1) };

		g_array_append_val(rows, row);
	}
	return code ?: sqlite3_reset(select);
}

GArray *catalog_load_kept(struct catalog *catalog)
{
	GArray *rows = kept_rows_new();

	if (catalog_transact(catalog, load_rows, rows, NULL))
		g_array_set_size(rows, 0);
	return rows;
}
