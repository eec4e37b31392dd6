/* Opening, migrating and recovering the database. */
#include "fs/catalog/database.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include "fs/base/cleanup.h"
#include "fs/base/log.h"
#include "fs/base/path.h"

enum { APPLICATION_ID = 0x48756464 /* "Hudd" */, BUSY_TIMEOUT_MS = 2000 };

static const char *const migrations[] = {
#include "schema/migrations.inc"
};

/* Codes of our own, beside SQLite's. */
enum { TOO_NEW = -1, FOREIGN = -2 };

int sql_run(sqlite3_stmt *statement, int64_t *value)
{
	if (sqlite3_step(statement) == SQLITE_ROW && value)
		*value = sqlite3_column_int64(statement, 0);
	return sqlite3_reset(statement);
}

int sql_number(sqlite3 *connection, const char *sql, int64_t *value)
{
	g_autoptr(sqlite3_stmt) statement = NULL;

	*value = 0;
	return sql_prepare(connection, sql, &statement) ?: sql_run(statement, value);
}

char *sql_column_path(sqlite3_stmt *statement, int column)
{
	const char *bytes = sqlite3_column_blob(statement, column);
	size_t length = (size_t)sqlite3_column_bytes(statement, column);

	return length && path_is_inside(bytes, length) ? g_strndup(bytes, length) : NULL;
}

void sql_bind_path(sqlite3_stmt *statement, int parameter, const char *path)
{
	sqlite3_bind_blob64(statement, parameter, path, strlen(path), SQLITE_STATIC);
}

int catalog_recount(struct catalog *catalog)
{
	int64_t requirements, last_visit;
	int code =
		sql_number(catalog->connection, "SELECT count(*) FROM requirement", &requirements);

	code = code
		       ?: sql_number(catalog->connection,
				     "SELECT seq FROM sqlite_sequence WHERE name = 'visit'",
				     &last_visit);
	if (code)
		return code;
	catalog->requirement_count = (uint64_t)requirements;
	catalog->last_visit = (uint64_t)last_visit;
	return SQLITE_OK;
}

static int read_version(sqlite3 *connection, int64_t *version)
{
	int64_t application, tables;
	int code = sql_number(connection, "PRAGMA application_id", &application);

	code = code ?: sql_number(connection, "PRAGMA user_version", version);
	if (code)
		return code;
	if (application == APPLICATION_ID && *version > (int64_t)G_N_ELEMENTS(migrations))
		return TOO_NEW;
	if (application == APPLICATION_ID)
		return *version > 0 ? SQLITE_OK : SQLITE_CORRUPT;
	code = sql_number(connection, "SELECT count(*) FROM sqlite_schema", &tables);
	return code ?: tables || application || *version ? FOREIGN : SQLITE_OK;
}

static int migrate(sqlite3 *connection, int64_t version)
{
	int code = SQLITE_OK;

	for (size_t i = (size_t)version; !code && i < G_N_ELEMENTS(migrations); i++) {
		g_autofree char *sql = g_strdup_printf(
			"BEGIN; %s PRAGMA application_id = %d; PRAGMA user_version = %zu; COMMIT",
			migrations[i], APPLICATION_ID, i + 1);

		code = sql_execute(connection, sql);
	}
	return code;
}

/* An exclusive connection needs no shared memory, but locks out sqlite3(1) while mounted. */
static int connect_to(struct catalog *catalog, const char *path, bool exclusive)
{
	int64_t version = 0;

	sqlite3_close(catalog->connection);
	/* It holds file names, and SQLite would let everyone read it. */
	if (path == catalog->path)
		mknod(path, S_IFREG | 0600, 0);
	int code = sqlite3_open_v2(path, &catalog->connection,
				   SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX,
				   NULL);
	sqlite3 *connection = catalog->connection;

	catalog->extent_count = 0;
	code = code ?: sqlite3_busy_timeout(connection, BUSY_TIMEOUT_MS);
	if (!code && exclusive)
		code = sql_execute(connection, "PRAGMA locking_mode = EXCLUSIVE");
	code = code ?: read_version(connection, &version);
	if (!code && !version)
		code = sql_execute(connection,
				   "PRAGMA page_size = 16384; PRAGMA auto_vacuum = FULL");
	code = code
		       ?: sql_execute(connection, "PRAGMA journal_mode = WAL;"
						  "PRAGMA synchronous = NORMAL;"
						  "PRAGMA secure_delete = OFF;"
						  "PRAGMA temp_store = MEMORY;"
						  "PRAGMA wal_autocheckpoint = 256;"
						  "PRAGMA journal_size_limit = 4194304");
	code = code ?: migrate(connection, version);
	return code ?: catalog_recount(catalog);
}

static bool is_on_network(const char *path)
{
	g_autofree char *folder = g_path_get_dirname(path);
	struct statfs status;

	if (statfs(folder, &status))
		return false;
	switch ((uint32_t)status.f_type) {
	case NFS_SUPER_MAGIC:
	case CEPH_SUPER_MAGIC:
	case CIFS_SUPER_MAGIC:
	case SMB2_SUPER_MAGIC:
	case V9FS_MAGIC:
	case FUSE_SUPER_MAGIC:
		return true;
	default:
		return false;
	}
}

/* Our own statements are sound, so a plain error means that the schema is not ours any more. */
static bool means_damage(int code)
{
	return code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_ERROR ||
	       code == SQLITE_CONSTRAINT || code == SQLITE_MISMATCH;
}

static int start_again(struct catalog *catalog)
{
	g_autofree char *aside = g_strconcat(catalog->path, ".damaged", NULL);
	g_autofree char *journal = g_strconcat(catalog->path, "-wal", NULL);

	log_line(LOG_WARNING, "%s is damaged: keeping it as %s and starting a new history",
		 catalog->path, aside);
	sqlite3_close(g_steal_pointer(&catalog->connection));
	if (rename(catalog->path, aside) && errno != ENOENT)
		return SQLITE_CANTOPEN;
	unlink(journal);
	return connect_to(catalog, catalog->path, is_on_network(catalog->path));
}

static int keep_in_memory(struct catalog *catalog, int cause)
{
	log_line(LOG_WARNING, "cannot use %s (%s): what is learnt will last for this mount only",
		 catalog->path, sqlite3_errstr(cause));
	return connect_to(catalog, ":memory:", false);
}

static int connect_somehow(struct catalog *catalog)
{
	int code = connect_to(catalog, catalog->path, is_on_network(catalog->path));

	if (code <= SQLITE_OK || code == SQLITE_BUSY)
		return code;
	catalog->errors++;
	/* A full disk has no room for the shared memory file. */
	if (!means_damage(code))
		code = connect_to(catalog, catalog->path, true);
	if (means_damage(code))
		code = start_again(catalog);
	return code > SQLITE_OK ? keep_in_memory(catalog, code) : code;
}

int catalog_open(const char *state, struct catalog **result, struct failure *why)
{
	owned(catalog) catalog = g_new0(struct catalog, 1);

	pthread_mutex_init(&catalog->lock, NULL);
	catalog->path = g_build_filename(state, "catalog.db", NULL);
	if (access(catalog->path, R_OK | W_OK) && errno != ENOENT)
		return fail_errno(why, -errno, "cannot write %s", catalog->path);
	int code = connect_somehow(catalog);

	if (code == TOO_NEW)
		return fail(why, -EPROTO,
			    "%s has a newer format than this huddlefs knows: upgrade huddlefs",
			    catalog->path);
	if (code == FOREIGN)
		return fail(why, -EEXIST,
			    "%s is another program's database: choose another state folder",
			    catalog->path);
	if (code)
		return fail(why, -EIO, "cannot open %s: %s", catalog->path, sqlite3_errstr(code));
	*result = g_steal_pointer(&catalog);
	return 0;
}

void catalog_free(struct catalog *catalog)
{
	sqlite3_close(catalog->connection);
	pthread_mutex_destroy(&catalog->lock);
	g_free(catalog->path);
	g_free(catalog);
}

struct catalog_counts catalog_counts(struct catalog *catalog)
{
	return (struct catalog_counts){ catalog->requirement_count, catalog->last_visit,
					catalog->errors };
}

static int recover(struct catalog *catalog, int code, struct failure *why)
{
	catalog->errors++;
	if (means_damage(code)) {
		code = start_again(catalog);
		if (code)
			keep_in_memory(catalog, code);
		return fail(why, -EUCLEAN, "%s was damaged, and its history is lost",
			    catalog->path);
	}
	sql_execute(catalog->connection, "ROLLBACK");
	catalog->extent_count = 0;
	catalog_recount(catalog);
	if (!catalog->failing)
		log_line(LOG_WARNING, "%s: %s", catalog->path, sqlite3_errstr(code));
	catalog->failing = true;
	return fail(why, code == SQLITE_FULL ? -ENOSPC : -EIO, "%s: %s", catalog->path,
		    sqlite3_errstr(code));
}

int catalog_transact(struct catalog *catalog, int (*work)(struct catalog *catalog, void *context),
		     void *context, struct failure *why)
{
	guard(&catalog->lock);
	int64_t changes = sqlite3_total_changes(catalog->connection);
	int code = sql_execute(catalog->connection, "BEGIN");

	code = code ?: work(catalog, context);
	code = code ?: sql_execute(catalog->connection, "COMMIT");
	if (code)
		return recover(catalog, code, why);
	if (sqlite3_total_changes(catalog->connection) != changes)
		catalog->failing = false;
	return 0;
}

static int check_structure(struct catalog *catalog, void *unused)
{
	int64_t sound;

	(void)unused;
	return sql_number(catalog->connection,
			  "SELECT quick_check = 'ok' FROM pragma_quick_check(1)", &sound)
		       ?: sound ? SQLITE_OK
				: SQLITE_CORRUPT;
}

int catalog_verify(struct catalog *catalog, struct failure *why)
{
	return catalog_transact(catalog, check_structure, NULL, why);
}
