/* Everything that makes a mount more than a passthrough, as the FUSE glue sees it: recording,
 * serving from the store, and optimizing. Paths are the dataset's. Any thread may call. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/stat.h>
#include <sys/types.h>

#include "fs/base/failure.h"
#include "fs/dataset/dataset.h"
#include "fs/options/options.h"
#include "fs/serve/read_request.h"
#include "fs/store/validity.h"

struct engine;
struct served_file;

/* Creates and locks the state and the stores, loads the catalog and starts threads: call it after
 * the fork and before mounting. The first three must outlive the engine. */
int engine_start(const struct options *options, const struct dataset *dataset,
		 const char *mountpoint, struct engine **result, struct failure *why);

/* Makes running and future commands fail with -ECANCELED, so that their callers return.
 * Safe in a signal handler. */
void engine_cancel(struct engine *engine);

/* Saves what was recorded, and releases the lock. Every file must have been closed. The process
 * should exit next: a search that was running is not waited for. */
void engine_stop(struct engine *engine);

/* Whether a file may be served without opening it in the dataset. The first costs no I/O, and
 * tells whether the second is worth asking. That takes a descriptor with O_PATH and its status,
 * which it may bring up to date. */
bool engine_may_defer(struct engine *engine, const char *path);
bool engine_defers(struct engine *engine, const char *path, int path_fd,
		   struct file_status *status);
/* Begins to serve a regular file. */
struct served_file *engine_open(struct engine *engine, const struct opening *opening);
/* Its descriptor for reading, which is opened now if that was deferred. */
int engine_file_fd(struct served_file *file);
/* Its present status, for which a deferred open stays so. */
int engine_file_stat(struct served_file *file, struct file_status *status);
/* Counts the waiting for a lookup. */
void engine_looked_up(struct engine *engine, int64_t waited_ns);
void engine_close(struct engine *engine, struct served_file *file);

/* If this is true after engine_open(), the engine may open the file through the mount as well. It
 * stops at engine_closing(), which each close(2) must wait for, or an unmount could find it
 * busy. */
bool engine_awaits_closing(const struct served_file *file);
void engine_closing(struct engine *engine, struct served_file *file);

/* The store serves a read only if fstat() on the descriptor, at that moment, gives a stamp under
 * which its copies are valid. The kernel's page cache is the caller's to keep fresh. */
void engine_read(struct engine *engine, struct served_file *file,
		 const struct read_request *request);

/* Grows whenever a file is found to have changed under the same stamp. What was cached before may
 * then be wrong. */
uint32_t engine_false_stamps(const struct engine *engine);

/* Call it before the first write through a descriptor, and before a truncation. The file's copies
 * are checked before they serve again. */
void engine_writing(struct engine *engine, const char *path);

/* The second tells of a chmod, a link or the like, which then costs no check. The first says
 * whether to call it. That needs trust=mtime: a write by someone else, with mtime put back, could
 * hide behind the new ctime. */
bool engine_wants_touches(struct engine *engine, const struct file_status *status);
void engine_touched(struct engine *engine, const struct file_status *before,
		    const struct file_status *after);

void engine_removed(struct engine *engine, const char *path);

/* Call it after the dataset has been mounted anew. It may look at every file that has copies. */
void engine_dataset_replaced(struct engine *engine);

/* Tells that a folder is being listed, which is how a backup begins. */
void engine_listed(struct engine *engine, const char *folder);

/* Moves the history and the copies of a file or a folder, or swaps two after an exchange. */
void engine_renamed(struct engine *engine, const struct renaming *renaming);

/* With `immutable`: the attributes of a laid-out file or of a folder above one, without a trip to
 * the dataset. False if the catalog does not have them. */
bool engine_attributes(struct engine *engine, const char *path, struct stat *status);
