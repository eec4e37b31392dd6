/* Everything that makes a mount more than a passthrough: the store, the read path over it, and the
 * work that keeps both in shape. Any thread may call. */
#pragma once

#include "fs/dataset/dataset.h"
#include "fs/options/options.h"
#include "fs/serve/read/read_path.h"

struct engine;

/* Creates and locks the state and the stores, loads the catalog and starts threads: call it after
 * the fork and before mounting. The first three must outlive the engine. */
int engine_start(const struct options *options, const struct dataset *dataset,
		 const char *mountpoint, struct engine **result, struct failure *why);
/* Makes running and future commands fail with -ECANCELED, so that their callers return.
 * Safe in a signal handler. */
void engine_cancel(struct engine *engine);
/* Saves what was recorded, and releases the lock. Every file must have been closed. */
void engine_stop(struct engine *engine);

/* It lasts as long as the engine. */
struct read_path *engine_read_path(const struct engine *engine);
/* Call it after the dataset has been mounted anew. It may look at every file that has copies. */
void engine_dataset_replaced(struct engine *engine);

/* For the jobs of `huddlectl run`. A job that has no other beside it is prepared for as a new mount
 * is. When one ends, owed optimizing begins. None of them waits for I/O. */
void engine_begin_job(struct engine *engine, bool is_alone);
void engine_end_job(struct engine *engine, bool is_alone);
/* Whether it is doing such work, or about to. */
bool engine_is_busy(struct engine *engine);
