/* What the catalog's files share. Functions that take a connection return SQLite's codes. */
#pragma once

#include <stdatomic.h>

#include "fs/catalog/catalog.h"
#include "fs/catalog/sql.h"
#include "fs/store/generation/parts.h"
#include "optimizer/mutex.h"

struct catalog {
	struct mutex lock;
	sqlite3 *connection;
	char *path;
	_Atomic bool is_in_memory; /* the file could not be used */
	struct parts parts;	   /* not under the lock: see catalog.h */
	bool failing;		   /* so that a run of failures is logged once */
	uint64_t extent_count;
	_Atomic uint64_t requirement_count, last_visit, lost_visits, generation, errors;
};

/* Runs `work` under the lock as one transaction, and turns its outcome into an errno. */
int catalog_transact(struct catalog *catalog, int (*work)(struct catalog *catalog, void *context),
		     void *context, struct failure *why);

/* The same, and it is on the disk when this returns. */
int catalog_transact_durably(struct catalog *catalog,
			     int (*work)(struct catalog *catalog, void *context), void *context,
			     struct failure *why);

/* Brings the counts in struct catalog up to date. */
int catalog_recount(struct catalog *catalog);

/* These two are for the work of a transaction. */

/* Adds the sound rows to an empty history, and each visit's id (int64_t) to `ids`. */
int catalog_read_history(struct catalog *catalog, struct history *history, GArray *ids);
int catalog_summarize_if_due(struct catalog *catalog);
