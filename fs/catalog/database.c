/* Opening, migrating and recovering the database. */
#include "fs/catalog/database.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "fs/base/log.h"

enum { APPLICATION_ID = 0x48756464 /* "Hudd" */, BUSY_TIMEOUT_MS = 2000 };

static const char *const migrations[] = {
#include "schema/migrations.inc"
};

static const char first_settings[] = "PRAGMA page_size = 16384;"
				     "PRAGMA auto_vacuum = FULL";
static const char settings[] = "PRAGMA journal_mode = WAL;"
			       "PRAGMA synchronous = NORMAL;"
			       "PRAGMA secure_delete = OFF;"
			       "PRAGMA temp_store = MEMORY;"
			       "PRAGMA wal_autocheckpoint = 256;"
			       "PRAGMA journal_size_limit = 4194304";

/* Codes of our own, beside SQLite's. */
enum { TOO_NEW = -1, FOREIGN = -2 };

int catalog_recount(struct catalog *catalog)
{
	static const char sql[] = "SELECT (SELECT count(*) FROM requirement),"
				  " (SELECT seq FROM sqlite_sequence WHERE name = 'visit'),"
				  " (SELECT max(number) FROM generation),"
				  " (SELECT max(lost_visits, 0) FROM summary)";
	g_autoptr(sqlite3_stmt) select = NULL;
	int code = sql_prepare(catalog->connection, sql, &select);

	if (code || (code = sqlite3_step(select)) != SQLITE_ROW)
		return code;
	catalog->requirement_count = (uint64_t)sqlite3_column_int64(select, 0);
	catalog->last_visit = (uint64_t)sqlite3_column_int64(select, 1);
	catalog->generation = (uint64_t)sqlite3_column_int64(select, 2);
	catalog->lost_visits = (uint64_t)sqlite3_column_int64(select, 3);
	/* Once ids run out, SQLite calls the disk full for ever. */
	return catalog->last_visit < INT64_MAX / 2 ? SQLITE_OK : SQLITE_CORRUPT;
}

static int read_version(sqlite3 *connection, int64_t *version)
{
	int64_t application, tables, is_ours = false;
	int code = sql_number(connection, "PRAGMA application_id", &application);

	code = code ?: sql_number(connection, "PRAGMA user_version", version);
	if (code)
		return code;
	/* A database without our id is a new one, another program's, or ours with a damaged header.
	 */
	if (application != APPLICATION_ID) {
		code = sql_number(connection, "SELECT count(*) FROM sqlite_schema", &tables);
		code = code
			       ?: sql_number(connection,
					     "SELECT count(*) = 3 FROM sqlite_schema WHERE name IN "
					     "('requirement', 'visit', 'generation')",
					     &is_ours);
		if (code || is_ours)
			return code ?: SQLITE_CORRUPT;
		return tables || application || *version ? FOREIGN : SQLITE_OK;
	}
	if (*version > (int64_t)G_N_ELEMENTS(migrations))
		return TOO_NEW;
	return *version > 0 ? SQLITE_OK : SQLITE_CORRUPT;
}

/* An exclusive connection needs no shared memory, but locks out sqlite3(1) while mounted. */
static int connect_to(struct catalog *catalog, const char *path, bool exclusive)
{
	g_autofree char *journal = g_strconcat(path, "-wal", NULL);
	struct stat status;
	int64_t version = 0;

	sqlite3_close(catalog->connection);
	catalog->is_in_memory = path != catalog->path;
	/* It holds file names, and SQLite would let everyone read it. */
	if (!catalog->is_in_memory)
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
	/* Closing would write a log that was left behind into a database that we must not touch. */
	if ((code == TOO_NEW || code == FOREIGN) && !stat(journal, &status) && status.st_size)
		sqlite3_db_config(connection, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
	if (!code && !version)
		code = sql_execute(connection, first_settings);
	code = code ?: sql_execute(connection, settings);
	for (size_t i = (size_t)version; !code && i < G_N_ELEMENTS(migrations); i++) {
		g_autofree char *sql = g_strdup_printf(
			"BEGIN; %s PRAGMA application_id = %d; PRAGMA user_version = %zu; COMMIT",
			migrations[i], APPLICATION_ID, i + 1);

		code = sql_execute(connection, sql);
	}
	return code ?: catalog_recount(catalog);
}

static bool is_on_network(const char *folder)
{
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
	return connect_to(catalog, catalog->path, catalog->parts.is_remote);
}

static int keep_in_memory(struct catalog *catalog, int cause)
{
	log_line(LOG_WARNING, "cannot use %s (%s): what is learnt will last for this mount only",
		 catalog->path, sqlite3_errstr(cause));
	return connect_to(catalog, ":memory:", false);
}

int catalog_open(const char *state, struct catalog **result, struct failure *why)
{
	owned(catalog) catalog = g_new0(struct catalog, 1);

	catalog->path = g_build_filename(state, "catalog.db", NULL);
	parts_init(&catalog->parts, state, is_on_network(state));
	if (access(catalog->path, R_OK | W_OK) && errno != ENOENT)
		return fail_errno(why, -errno, "cannot write %s", catalog->path);
	int code = connect_to(catalog, catalog->path, catalog->parts.is_remote);

	if (code > SQLITE_OK && code != SQLITE_BUSY) {
		catalog->errors++;
		/* A full disk has no room for the shared memory file. */
		if (!means_damage(code))
			code = connect_to(catalog, catalog->path, true);
		if (means_damage(code))
			code = start_again(catalog);
		if (code > SQLITE_OK)
			code = keep_in_memory(catalog, code);
	}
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
	g_free(catalog->path);
	parts_clear(&catalog->parts);
	g_free(catalog);
}

struct catalog_counts catalog_counts(struct catalog *catalog)
{
	return (struct catalog_counts){ catalog->requirement_count, catalog->last_visit,
					catalog->generation, catalog->errors,
					catalog->lost_visits };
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

static int transact(struct catalog *catalog, int (*work)(struct catalog *catalog, void *context),
		    void *context, struct failure *why)
{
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

int catalog_transact(struct catalog *catalog, int (*work)(struct catalog *catalog, void *context),
		     void *context, struct failure *why)
{
	guard(&catalog->lock);
	return transact(catalog, work, context, why);
}

/* A checkpoint would not do: one that a reader holds back syncs nothing, and still succeeds. */
int catalog_transact_durably(struct catalog *catalog,
			     int (*work)(struct catalog *catalog, void *context), void *context,
			     struct failure *why)
{
	guard(&catalog->lock);
	int code = sql_execute(catalog->connection, "PRAGMA synchronous = FULL");
	int error = code ? recover(catalog, code, why) : transact(catalog, work, context, why);

	sql_execute(catalog->connection, "PRAGMA synchronous = NORMAL");
	return error;
}
