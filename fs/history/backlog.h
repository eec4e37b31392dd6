/* What waits to be written to the catalog, in order. Adding never waits for SQLite: past the
 * backlog's bound, requirements are dropped and counted. Any thread may call. */
#pragma once

#include "fs/history/history.h"

struct backlog;

struct backlog *backlog_new(struct history_sink sink);

/* It must have been saved. */
void backlog_free(struct backlog *backlog);

/* Takes the cut. */
void backlog_add_cut(struct backlog *backlog, struct cut *cut);
void backlog_add_rename(struct backlog *backlog, const char *from, const char *to, bool exchanged);

/* Empties the backlog, whether or not the catalog takes it all. */
int backlog_save(struct backlog *backlog, struct failure *why);

uint64_t backlog_dropped(const struct backlog *backlog);
