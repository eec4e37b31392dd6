/* A trace with the names of its files: what the catalog keeps, in memory. One thread at a time. */
#pragma once

#include "fs/record/cutter.h"
#include "optimizer/owned.h"
#include "optimizer/planning/trace.h"

/* The catalog keeps no more than this, and drops the oldest visits first. */
enum { MAX_HISTORY_VISITS = 200000, MAX_HISTORY_EXTENTS = 2000000 };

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
