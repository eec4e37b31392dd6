/* A trace with the names of its files: what the catalog keeps, in memory. One thread at a time. */
#pragma once

#include "fs/base/failure.h"
#include "fs/history/cutter.h"
#include "optimizer/model/trace.h"
#include "optimizer/owned.h"

/* The catalog keeps a log of the latest visits, a summary of the older ones, and no more in all
 * than the bounds. */
enum {
	LOG_VISITS = 100000,
	LOG_EXTENTS = 1000000,
	MAX_HISTORY_VISITS = 1000000,
	MAX_HISTORY_EXTENTS = 8000000,
};

struct history {
	GPtrArray *paths; /* by extent.file; relative to the dataset */
	GHashTable *file_by_path;
	struct trace trace;
};

struct history *history_new(void);
void history_free(struct history *history);
DEFINE_OWNED(history)

/* Returns a path's file number, adding the path if it is new. */
uint32_t history_file(struct history *history, const char *path);

/* Appends a requirement and one visit to it. Repeats are merged by the catalog. */
void history_add_cut(struct history *history, const struct cut *cut);

/* Where recorded history goes. Both calls may be slow, and `why` may be NULL. */
struct history_sink {
	int (*add)(void *context, const struct history *history, struct failure *why);
	int (*rename)(void *context, const char *from, const char *to, bool exchanged,
		      struct failure *why);
	void *context;
};
