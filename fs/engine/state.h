/* The engine's parts, for the files of this folder alone.
 *
 * Long work (optimizing, verifying, measuring, forgetting, changing settings) takes turns. Whoever
 * has the turn may switch generations, and may read the settings and the devices without the lock.
 */
#pragma once

#include "fs/base/clock.h"
#include "fs/engine/devices.h"
#include "fs/engine/engine.h"
#include "fs/rewrite/rewrite.h"
#include "fs/serve/server.h"

/* A stop cannot wake a waiter, so the waiter asks it this often. */
#define STOP_POLL_NS (20 * NS_PER_MS)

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
	struct catalog *catalog;
	struct store *store;
	struct current current;
	struct changes *changes;
	struct checker *checker;
	struct server server;
	struct progress progress;
	_Atomic bool cancelled;

	/* For whoever has the turn: */
	uint64_t considered_visit;     /* the last that an optimization saw */
	struct study *abandoned_study; /* still in use, with the generation, by its thread */

	pthread_mutex_t amending; /* keeps amendments in order */
	pthread_t timer;
	pthread_mutex_t lock; /* over the rest; never held for long */
	pthread_cond_t changed;
	bool turn_taken;
	struct settings settings;
	struct devices devices;
	int64_t timer_due_ns;
	struct last_optimization last_optimization;
	json_t *last_command, *preview;
};

/* Waits for the turn, and runs `work`. `stop` may be NULL. */
int engine_run(struct engine *engine, const struct stop *stop,
	       int (*work)(struct engine *engine, struct job *job, void *context,
			   struct failure *why),
	       void *context, struct failure *why);

/* Saves what has been learnt of the generation's files. Any thread may call. */
int engine_save_amendments(struct engine *engine, struct failure *why);

/* The rest need the turn. */

/* Loads the devices again, and hands them and the settings to the planner and the fetcher. */
void engine_reconfigure(struct engine *engine);

struct planner_setup engine_setup(const struct engine *engine);

/* Saves the manifest if the catalog lacks it, having been full or damaged. */
void engine_keep_manifest(struct engine *engine);

/* Optimizes, and notes the outcome for the stats. */
int engine_optimize_now(struct engine *engine, struct job *job, bool requested,
			struct failure *why);

void engine_load_last_optimization(struct engine *engine);
void *engine_run_timer(void *context);
