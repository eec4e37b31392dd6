/* When the engine optimizes without being asked.
 *
 * There is *work* if a visit has not been considered, the layout needs repair, or a draft waits.
 * It is *owed* if it is worth its cost: a fair share of the history is new, or the engine has
 * rested for several times what the last optimization took. Owed work begins when a job ends, when
 * readers go quiet after that rest, and at the latest after `interval`. What decides all that is
 * kept in the catalog, so it makes no difference how often a daemon ends. Any thread may call. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct engine;

/* Under the engine's lock. The times are those of monotonic_ns(). */
struct schedule {
	/* Saved: */
	uint64_t considered_visit; /* the last that an optimization has taken into account */
	uint64_t attempted_visit;  /* the last that one has seen, even if it failed */
	int64_t due_ns, rested_ns;
	int64_t backoff_ns; /* after a lack of memory */

	int64_t began_ns;  /* the last attempt */
	bool has_occasion; /* since then: owed work need not wait for a quiet spell */
	int64_t idle_ns;   /* since when the daemon has had no job; 0 if it has one, or never had */
	int64_t patient_until_ns;
	bool has_draft;
	bool is_running;
	bool awaits_job; /* a daemon that a command has started does nothing unasked */
};

/* Call it once the store is open, before any thread starts. */
void schedule_load(struct engine *engine);

/* True also while the work runs. */
bool schedule_is_owed(struct engine *engine);
/* Whether owed work is running, or about to. */
bool schedule_is_busy(struct engine *engine);

/* `is_alone` if there is no other job at that moment. */
void schedule_begin_job(struct engine *engine, bool is_alone);
void schedule_end_job(struct engine *engine, bool is_alone);

/* For the timer's thread: optimizes if it is time to. */
void schedule_run(struct engine *engine);

/* These need the maintenance lock. */

void schedule_note_considered(struct engine *engine, uint64_t visit);
/* Makes `interval` count from now. */
void schedule_restart(struct engine *engine);
