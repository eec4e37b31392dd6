/* Cuts one stream's reads into requirements: where the reader pauses, and at a size cap.
 * It has no clock and no lock of its own. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "optimizer/owned.h"

enum { MAX_CUT_READS = 256 };

struct cut_read {
	char *path; /* a GRefString, of which the read holds a reference */
	uint64_t first_page;
	uint32_t page_count;
};

/* One finished visit to a requirement. */
struct cut {
	int64_t time_s; /* the caller's to fill in, like `stream` */
	uint32_t stream;
	uint32_t pause_us;
	uint32_t think_us;
	uint32_t read_count;
	struct cut_read reads[];
};

/* All zeros is an empty cutter. */
struct cutter {
	int64_t pause_ns;
	int64_t think_ns;
	uint64_t page_count;
	uint32_t read_count;
	struct cut_read reads[MAX_CUT_READS];
};

/* Adds a read of 1 byte to MAX_EXTENT_PAGES - 1 pages. `path` is a GRefString, and `idle_ns` the
 * time since the previous reply. Returns the requirement that this read follows, if it ends one;
 * only then does it allocate. */
struct cut *cutter_add(struct cutter *cutter, char *path, uint64_t offset_bytes,
		       uint64_t size_bytes, int64_t idle_ns);

/* Ends the open requirement and returns it, or NULL if it is empty. */
struct cut *cutter_finish(struct cutter *cutter);

/* Takes the reads that reach into a range of a file back out of the open requirement. */
void cutter_retract(struct cutter *cutter, const char *path, uint64_t begin_bytes,
		    uint64_t end_bytes);

/* Drops a reference to a path that other threads may hold too. */
void cut_path_release(char *path);

/* NULL is allowed. */
void cut_free(struct cut *cut);
DEFINE_OWNED(cut)
