/* What waits to be written to the catalog, in order. Adding never waits for SQLite: past the
 * outbox's bound, requirements are dropped and counted. Any thread may call. */
#pragma once

#include "fs/catalog/catalog.h"

struct outbox;

struct outbox *outbox_new(struct catalog *catalog);

/* It must have been saved. */
void outbox_free(struct outbox *outbox);

/* Takes the cut. */
void outbox_add_cut(struct outbox *outbox, struct cut *cut);
void outbox_add_rename(struct outbox *outbox, const char *from, const char *to, bool exchanged);

/* Empties the outbox, whether or not the catalog takes it all. */
int outbox_save(struct outbox *outbox, struct failure *why);

uint64_t outbox_dropped(const struct outbox *outbox);
