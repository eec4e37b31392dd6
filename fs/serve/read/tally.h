/* The counters of a mount, or of one job: how long requests have waited, how long they would have
 * without huddlefs, and where the bytes came from. It has no lock. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#include "optimizer/owned.h"

enum miss_cause {
	MISS_NEW,     /* no copy has been made yet */
	MISS_CHANGED, /* the copy is not the file's bytes, or is not known to be */
	MISS_SCAN,
	MISS_NO_ROOM,
	MISS_FASTER, /* a copy would not have been quicker */
	MISS_CAUSES,
};

/* What one request adds. */
struct charge {
	int64_t waited_ns, saved_ns;
	uint64_t store_bytes, missed_bytes;
	enum miss_cause cause; /* of the latter */
	bool is_populated;     /* the bytes went to the kernel before anyone read them */
	const char *path;      /* of the file that was opened or read, or NULL */
	uint64_t file_key;
	int64_t file_ns; /* for that file's rank; small waits are gathered into one */
};

enum { COSTLY_FILES = 64 };

struct costly_file {
	uint64_t key;
	char *path;
	int64_t waited_ns;
	int64_t inherited_ns; /* from the file whose place it took, for its rank only */
};

struct folder_tally {
	int64_t waited_ns;
	uint64_t store_bytes, missed_bytes;
	char path[]; /* "" for the top */
};

/* Reading that is done for all readers together, and so is nobody's own. */
struct shared_traffic {
	uint64_t read_bytes, traffic_bytes, filled_bytes;
};

/* All zeros is a new one. */
struct tally {
	int64_t waited_ns, saved_ns;
	uint64_t store_bytes, missed_bytes[MISS_CAUSES], populated_bytes;
	bool is_of_job;
	struct shared_traffic before; /* the mount's, when the job began */
	/* A file that has cost much is sure to be here, among any number. Unused ones have no path.
	 */
	struct costly_file files[COSTLY_FILES];
	/* struct folder_tally, by path. A file counts in its own folder while there are few, and
	 * else in the one above it that is `folder_depth` from the top. */
	GHashTable *folders;
	unsigned folder_depth;
};

void tally_add(struct tally *tally, const struct charge *charge);
void tally_clear(struct tally *tally);

struct tally *tally_copy(const struct tally *tally);
void tally_free(struct tally *tally);
DEFINE_OWNED(tally)

/* Arrays of pointers into the tally, with what was waited for longest first. */
GPtrArray *tally_rank_files(const struct tally *tally);
GPtrArray *tally_rank_folders(const struct tally *tally);
