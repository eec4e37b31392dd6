/* The engine's parts, for this folder and fs/control.
 *
 * Long work (optimizing, verifying, measuring, forgetting, changing settings) holds the
 * maintenance lock. Its holder may switch generations, and may read the settings and the devices
 * without `lock`.
 */
#pragma once

#include "fs/base/clock.h"
#include "fs/maintain/devices.h"
#include "fs/maintain/engine.h"
#include "fs/maintain/optimizer/spawner.h"
#include "fs/maintain/rewrite/rewrite.h"
#include "fs/serve/server.h"

struct last_optimization {
	int64_t at_s; /* real time; 0 if there has been none */
	bool rewrote;
	char reason[sizeof(struct failure)];
	bool failed;
};

struct engine {
	const struct options *options;
	const struct dataset *dataset;
	int state_lock_fd;
	bool state_is_remote;
	struct catalog *catalog;
	struct store *store;
	struct kept *kept;
	struct current current;
	struct changes *changes;
	struct checker *checker;
	struct spawner *spawner;
	struct server server;
	struct progress progress;
	_Atomic bool cancelled;
	/* Of the last time that the optimizer ran: */
	_Atomic uint64_t optimizer_peak_bytes;
	_Atomic uint32_t unconsidered_visits; /* for want of memory */

	/* Under the maintenance lock: */
	uint64_t considered_visit; /* the last that an optimization saw */

	struct mutex probing;  /* keeps the checker's reads out of a measurement of the disks */
	struct mutex amending; /* keeps amendments in order */
	pthread_t timer;
	struct mutex lock; /* over the rest; never held for long */
	pthread_cond_t changed;
	bool is_maintaining;
	struct settings settings;
	struct devices devices;
	int64_t timer_due_ns;
	struct last_optimization last_optimization;
	json_t *last_command, *preview;
};

/* Runs `work` under the maintenance lock. `stop` may be NULL. */
int engine_run(struct engine *engine, const struct stop *stop,
	       int (*work)(struct engine *engine, struct job *job, void *context,
			   struct failure *why),
	       void *context, struct failure *why);

/* False, and at once, if the engine is cancelled. */
bool engine_sleep(struct engine *engine, int64_t duration_ns);

/* Saves what has been learnt of the generation's files. Any thread may call. */
int engine_save_amendments(struct engine *engine, struct failure *why);

/* The rest need the maintenance lock. */

/* Loads the devices again, and hands them and the settings to the prefetcher and the fetcher. */
void engine_reconfigure(struct engine *engine);

struct prefetch_setup engine_setup(const struct engine *engine);

/* Gives the kept bytes the room that the generation leaves. */
void engine_share_room(struct engine *engine);
/* Brings the store within bounds that may have been lowered. */
void engine_enforce_bounds(struct engine *engine);
/* Probes the devices that are not known, or with `afresh` all that can be. */
void engine_probe_devices(struct engine *engine, struct job *job, bool afresh);
/* Has the prefetcher learn the history, with no store and nothing saved. For generation 0. */
int engine_learn_now(struct engine *engine, struct job *job, struct failure *why);
/* Saves the manifest if the catalog lacks it, having been full or damaged. */
void engine_keep_manifest(struct engine *engine);

/* Optimizes, and notes the outcome for the stats. */
int engine_optimize_now(struct engine *engine, struct job *job, bool requested,
			struct failure *why);

void engine_load_last_optimization(struct engine *engine);
void *engine_run_timer(void *context);
