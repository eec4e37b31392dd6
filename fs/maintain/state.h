/* The inside of the engine, for this folder alone.
 *
 * Long work (optimizing, verifying, measuring, forgetting, changing settings) holds the maintenance
 * lock. Its holder may switch layouts, and may read the settings and the devices without `lock`. */
#pragma once

#include "fs/catalog/database.h"
#include "fs/dataset/dataset.h"
#include "fs/maintain/commands.h"
#include "fs/maintain/devices.h"
#include "fs/maintain/optimizer/optimizer.h"
#include "fs/maintain/rewrite/check.h"
#include "fs/maintain/rewrite/draft.h"
#include "fs/maintain/rewrite/job.h"
#include "fs/maintain/schedule.h"
#include "fs/serve/io/fetcher.h"
#include "fs/serve/read/waiting.h"

struct engine {
	const struct options *options;
	const struct dataset *dataset;
	const char *mountpoint;
	int state_lock_fd;
	bool state_is_remote;
	struct catalog *catalog;
	struct store *store;
	struct layout_slots layouts;
	struct recorder *recorder;
	struct dataset_io *io;
	struct fetcher *fetcher;
	struct memory_budget *memory;
	struct waiting waiting;
	struct read_path *read_path;
	struct checker *checker;
	struct spawner *spawner;
	pthread_t timer;
	struct mutex probing; /* keeps the checker's reads out of a measurement of the disks */
	struct progress progress;
	_Atomic bool cancelled;
	_Atomic int64_t paused_until_ns; /* for an optimization that nobody asked for */
	_Atomic bool must_give_way; /* a command waits for an optimization that nobody asked for */
	_Atomic uint64_t optimizer_peak_bytes;
	_Atomic uint32_t unconsidered_visits;

	/* Under the maintenance lock: */
	struct job job;
	struct stop stop; /* the job's */
	const struct stop *callers_stop;
	struct draft *found_draft; /* the saved one, from the mount until it is first taken up */

	struct mutex lock; /* over the rest; never held for long */
	pthread_cond_t changed;
	bool is_maintaining;
	unsigned alert_count; /* grows to end engine_sleep() early */
	struct settings settings;
	struct devices devices;
	struct schedule schedule;
	struct last_optimization last_optimization;
	json_t *notes;
};

/* maintenance.c */

/* Waits for the maintenance lock, and returns the engine. If it is stopped first it returns NULL,
 * and fails with -ECANCELED. Declare the result as `auto_maintenance`.
 *
 * A command passes its `stop`, and the engine's own threads NULL. An optimization that nobody asked
 * for gives way to a command, and its draft is discarded, since the command may outdate it. */
struct engine *maintenance_begin(struct engine *engine, const struct stop *stop,
				 struct failure *why);
/* The same for a command that changes nothing, and so leaves the draft. */
struct engine *maintenance_begin_reading(struct engine *engine, const struct stop *stop,
					 struct failure *why);
void maintenance_end(struct engine **held);
#define auto_maintenance __attribute__((cleanup(maintenance_end))) struct engine *

/* It ends early when a job comes or goes. False, and at once, if the engine is cancelled. */
bool engine_sleep(struct engine *engine, int64_t duration_ns);

/* The rest of this file's need the maintenance lock. */

/* With the memory that there is now. */
struct prefetch_setup engine_setup(const struct engine *engine);
/* Loads the devices again, and hands them and the settings to all that fetches. */
void engine_reconfigure(struct engine *engine);
/* Probes the devices that are not known, or with `afresh` all that can be. */
void engine_probe_devices(struct engine *engine, bool afresh);
/* Whether readers disturbed the last probe, and there are none now. It may wait a moment to see. */
bool engine_should_probe_again(struct engine *engine);
/* Gives the log the room that the layout leaves. */
void engine_share_room(struct engine *engine);
/* Brings the store within bounds that may have been lowered. */
void engine_enforce_bounds(struct engine *engine);
/* Saves the manifest if the catalog lacks it, having been full or damaged. */
void engine_keep_manifest(struct engine *engine);

/* optimize.c. These need the maintenance lock, or no thread to have started. */

/* Optimizes, and notes the outcome for the stats. Unasked, it first finishes a draft, if one waits.
 */
int engine_optimize_now(struct engine *engine, bool requested, struct failure *why);
void engine_load_last_optimization(struct engine *engine);

/* drafts.c. These need the same. */

struct snapshot;

/* A new reference: the settings that a layout is chosen under. */
json_t *engine_bounds(const struct engine *engine);
/* Writes a generation, and switches to it. With `saves_draft`, what is written outlasts -ECANCELED
 * and the daemon, and a copy of the notes with it. */
int engine_write_proposal(struct engine *engine, struct snapshot *snapshot,
			  struct proposal *proposal, json_t *notes, bool saves_draft,
			  struct failure *why);
/* Switches to a proposal that stores nothing, without saving it. */
void engine_adopt_predictor(struct engine *engine, struct snapshot *snapshot,
			    struct proposal *proposal);
/* Looks for a draft that can be finished, before the first layout is taken up. */
void engine_find_draft(struct engine *engine, const struct manifest *current);
/* The saved draft, for the caller to finish and free. NULL if it has been lost. */
struct draft *engine_take_draft(struct engine *engine);
int engine_finish_draft(struct engine *engine, struct draft *draft, struct failure *why);
void engine_discard_draft(struct engine *engine);

/* timer.c */

/* What the last mount's readers had, or 0 if that was ample. */
uint64_t engine_load_reading_room(struct engine *engine);
void *engine_run_timer(void *context);

/* checker.c: checks copies against the dataset in the background, so that they serve again after a
 * change. It needs no maintenance lock, and works whether or not optimizing does. */

struct checker *checker_start(struct engine *engine);
/* The engine must have been cancelled. */
void checker_stop(struct checker *checker);
/* Fills in `check_method` and `needs_trust`. */
void checker_describe(const struct checker *checker, struct engine_status *status);
struct checking engine_checking(struct engine *engine, const struct current_layout *layout,
				struct job *job);
/* If a file of the layout has left its path for this one, moves all that is known of it here, and
 * returns true. `stamp` is that of the file here, or NULL if that is not known. */
bool engine_follow_rename(struct engine *engine, const char *path, const struct stamp *stamp);

/* pins.c */

/* These two record a folder or a symbolic link as it is now, and give it at least this pin. */
int pins_add_folder(struct engine *engine, const char *path, enum pin pin);
int pins_add_link(struct engine *engine, const char *path, const char *destination, enum pin pin);
/* Compares what is pinned, and perhaps what was warmed, with the dataset. What has gone is dropped,
 * and what has changed loses its bytes. Fails if some of it could not be looked at. `stop` may be
 * NULL. */
int pins_check(struct engine *engine, bool with_warmed, const struct stop *stop);
/* Drops the pins that were asked for at or below a set of paths, which may be NULL for all, and
 * then those that no other needs. It needs the maintenance lock, as does the next. */
void pins_drop(struct store *store, GHashTable *paths);
/* Frees the room of reserved files that have gone or changed, and of what only they held. */
void pins_give_way(struct engine *engine);
/* Whether room is short enough for that to be worth a lookup of each. */
bool pins_are_in_the_way(struct engine *engine);
