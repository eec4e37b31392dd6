/* Checks copies against the dataset in the background, so that they serve again after a change. It
 * needs no maintenance lock, and works whether or not optimizing does. */
#pragma once

#include "fs/maintain/rewrite/check.h"
#include "fs/maintain/state.h"

struct checker *checker_start(struct engine *engine);

/* The engine must have been cancelled. */
void checker_stop(struct checker *checker);

/* What stands between a change and a stale byte: "ctime", "size and mtime", "content",
 * "immutable", or "none" if nothing is cached. Any thread may call. */
const char *checker_method(const struct checker *checker);

/* Whether trust=mtime would let copies serve that now cannot. Any thread may call. */
bool checker_needs_trust(const struct checker *checker);

/* Any thread may call these two. */
struct checking engine_checking(struct engine *engine, struct generation *generation,
				struct job *job);

/* If a file has left its path for one that it was seen under, moves its copies and its history
 * there. Returns whether it has. */
bool engine_follow_rename(struct engine *engine, struct generation *generation, uint32_t file);
