/* What a user can ask of the engine. Any thread may call. Each returns when it is done. Those with
 * a `stop` wait for their turn at the maintenance lock, and fail with -ECANCELED once it is
 * requested. */
#pragma once

#include "fs/maintain/devices.h"
#include "fs/maintain/engine.h"
#include "fs/maintain/optimizer/optimizer.h"
#include "fs/serve/io/dataset_io.h"
#include "fs/serve/read/waiting.h"

struct last_optimization {
	int64_t at_s; /* real time; 0 if there has been none */
	bool rewrote;
	char reason[sizeof(struct failure)];
	bool failed;
};

int engine_optimize(struct engine *engine, const struct stop *stop,
		    struct last_optimization *outcome, struct failure *why);
/* What a rewrite would gain and cost at several redundancies. It writes nothing. Returns the number
 * of rows, which is 0 if nothing has been read. */
int engine_preview(struct engine *engine, const struct stop *stop,
		   struct preview_row rows[PREVIEW_ROWS], struct failure *why);
/* Saves what has been recorded and kept. */
int engine_flush(struct engine *engine, struct failure *why);
/* Pauses recording and timed optimizing. */
void engine_set_paused(struct engine *engine, bool is_paused);
/* Drops the history and the store. */
int engine_forget(struct engine *engine, const struct stop *stop, struct failure *why);
/* `assignments` is as for settings_assign(). */
int engine_set(struct engine *engine, const struct stop *stop, const char *assignments,
	       struct failure *why);
int engine_add_history(struct engine *engine, const struct history *history, struct failure *why);
int engine_load_history(struct engine *engine, struct history **result, struct failure *why);

struct verified {
	uint32_t segment_count;
	/* Of a comparison with the dataset: */
	uint32_t changed_count, busy_count; /* of files */
	uint64_t retired_bytes;
};

/* Reads the whole store and the catalog, and fails if any of it is damaged. */
int engine_verify(struct engine *engine, const struct stop *stop, bool compares_dataset,
		  struct verified *verified, struct failure *why);

struct warmed {
	uint32_t file_count;
	uint32_t unproven_count;      /* of files left out, since their copies could not serve */
	uint32_t stray_count;	      /* of links left out, which lead nowhere in the dataset */
	uint64_t bytes, copied_bytes; /* in the store now, and of those the new ones */
	uint64_t left_bytes;	      /* of the history's, that had no room */
	/* Of what could not be taken: the first one's errno, and messages that name each. The
	 * caller makes the array, which frees its strings. */
	int first_error;
	GPtrArray *failures;
};

/* In the next three, paths are the dataset's, and "" is all of it. They may lead through links. */

/* Warms files and folders and what their links lead to, or with NULL what the history has read, the
 * latest first. More than there is room for fails it before anything has changed. A file that
 * cannot be taken does not fail it, unless it is the only path. */
int engine_warm(struct engine *engine, const struct stop *stop, const GPtrArray *paths, bool pins,
		struct warmed *warmed, struct failure *why);
/* Drops their copies, their pins and their history, which would bring the copies back. A path that
 * neither the dataset nor the store has fails it before anything has changed. */
int engine_evict(struct engine *engine, const struct stop *stop, const GPtrArray *paths,
		 uint64_t *dropped_bytes, struct failure *why);

struct unpinned {
	uint64_t bytes;
	uint64_t linked_bytes; /* that stay pinned, since a pinned link leads to them */
};

/* Drops only their pins, and fails in the same way. */
int engine_unpin(struct engine *engine, const struct stop *stop, const GPtrArray *paths,
		 struct unpinned *unpinned, struct failure *why);

/* Calls `take` for each file that has bytes in the store or a pin, in the order of their paths. */
void engine_list(struct engine *engine,
		 void (*take)(void *context, const char *path, const struct file_usage *usage),
		 void *context);

/* What there is to tell of a mount. The pointers are the engine's, and their counters keep moving.
 */
struct engine_status {
	const struct options *options;
	struct dataset_io *io;
	struct layout_slots *layouts;
	struct waiting *waiting;
	const struct progress *progress;
	struct settings settings; /* with max_size in bytes */
	uint64_t disk_room_bytes; /* for the store, whatever max_size is */
	struct devices devices;
	struct memory_status memory;
	struct catalog_counts catalog;
	struct recorder_status recorder;
	struct last_optimization last_optimization;
	int64_t timer_due_ns;
	bool is_owed;		       /* an optimization: schedule.h */
	uint64_t optimizer_peak_bytes; /* these two of the last time that it ran */
	uint32_t unconsidered_visits;  /* for want of memory */
	/* What stands between a change and a stale byte: "ctime", "size and mtime", "content",
	 * "immutable", or "none" if nothing is cached. */
	const char *check_method;
	bool needs_trust; /* trust=mtime would let copies serve that now cannot */
	bool state_is_remote;
	json_t *notes; /* a new object */
};

struct engine_status engine_status(struct engine *engine);
/* As layout_acquire(). */
struct current_layout *engine_acquire_layout(struct engine *engine);
/* Keeps a value for the notes of every later status. It takes the reference. */
void engine_set_note(struct engine *engine, const char *name, json_t *value);
