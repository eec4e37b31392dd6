/* What the catalog's files share. Functions that take a connection return SQLite's codes. */
#pragma once

#include <stdatomic.h>
#include <xxhash.h>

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

/* For the work of a transaction: adds the sound rows to an empty history, and each visit's id
 * (int64_t) to `ids`. */
int catalog_read_history(struct catalog *catalog, struct history *history, GArray *ids);

/* The blob of a requirement's extents. */

enum { STORED_EXTENT_BYTES = 16 };

static inline void put_extent(GByteArray *out, const struct extent *extent)
{
	put_u32(out, extent->file);
	put_u32(out, extent->page_count);
	put_u64(out, extent->first_page);
}

/* False at the end, and for an impossible extent. */
static inline bool take_extent(struct cursor *cursor, struct extent *extent)
{
	extent->file = take_u32(cursor);
	extent->page_count = take_u32(cursor);
	extent->first_page = take_u64(cursor);
	return !cursor->overrun && extent->page_count && extent->page_count <= MAX_EXTENT_PAGES &&
	       extent->first_page <= MAX_FILE_PAGES;
}

/* A sum, since threads deliver the same reads in changing order. */
static inline int64_t extents_digest(const uint8_t *blob, size_t size)
{
	uint64_t sum = 0;

	for (size_t at = 0; at + STORED_EXTENT_BYTES <= size; at += STORED_EXTENT_BYTES)
		sum += XXH3_64bits(blob + at, STORED_EXTENT_BYTES);
	return (int64_t)sum;
}
