#include "fs/maintain/schedule.h"

#include "fs/base/clock.h"
#include "fs/maintain/state.h"

#define SCHEDULE "schedule"

#define QUIET_NS (2 * NS_PER_S)
/* Where jobs leave gaps, the work keeps to those. It waits so long for the next gap, and then takes
 * its small share beside the jobs. */
#define LEAST_GAP_NS NS_PER_S
#define PATIENCE_NS (30 * NS_PER_S)

/* Work is owed once the engine has rested for so many times what the last optimization took, or
 * once one part in so many of all visits is new. So a young history is laid out after each job, and
 * an old one takes a bounded share of the time. */
enum { REST_FOR_EACH_OPTIMIZATION = 8, PARTS_FOR_ONE_NEW = 16 };

/* After one that ran out of memory. It doubles for as long as they do. */
#define LEAST_BACKOFF_NS (600 * NS_PER_S)
#define MOST_BACKOFF_NS (86400 * NS_PER_S)

/* All that the schedule depends on, at one moment. */
struct outlook {
	struct schedule schedule;
	int64_t now_ns, interval_ns, last_read_ns;
	uint64_t last_visit;
	bool is_enabled, has_work;
};

static struct outlook outlook_of(struct engine *engine)
{
	auto_layout layout = layout_acquire(&engine->layouts);
	struct recorder_status recorder = recorder_status(engine->recorder);
	struct outlook outlook = { .now_ns = monotonic_ns(),
				   .last_read_ns = recorder.last_read_ns,
				   .last_visit = catalog_counts(engine->catalog).last_visit };

	guard(&engine->lock);
	outlook.schedule = engine->schedule;
	outlook.interval_ns = engine->settings.interval_ns;
	outlook.is_enabled = outlook.interval_ns && !recorder.paused;
	outlook.has_work = outlook.last_visit != engine->schedule.considered_visit ||
			   engine->schedule.has_draft || layout->generation->needs_repair ||
			   engine->store->validity.loss_count != layout->considered_losses;
	return outlook;
}

static bool is_pressing(const struct outlook *outlook)
{
	const struct schedule *schedule = &outlook->schedule;
	uint64_t new_count =
		outlook->last_visit - MIN(schedule->attempted_visit, outlook->last_visit);

	return schedule->has_draft || (new_count && !schedule->backoff_ns &&
				       new_count >= outlook->last_visit / PARTS_FOR_ONE_NEW);
}

static bool is_worth_its_cost(const struct outlook *outlook)
{
	return is_pressing(outlook) ||
	       outlook->now_ns >= MIN(outlook->schedule.rested_ns, outlook->schedule.due_ns);
}

/* Work that an attempt has just left undone is not owed until something has happened. */
static bool is_owed(const struct outlook *outlook)
{
	const struct schedule *schedule = &outlook->schedule;

	return outlook->is_enabled && outlook->has_work && is_worth_its_cost(outlook) &&
	       (schedule->has_occasion || outlook->last_read_ns > schedule->began_ns ||
		is_pressing(outlook));
}

bool schedule_is_owed(struct engine *engine)
{
	struct outlook outlook = outlook_of(engine);

	return outlook.schedule.is_running || is_owed(&outlook);
}

bool schedule_is_busy(struct engine *engine)
{
	struct outlook outlook = outlook_of(engine);

	return outlook.schedule.is_running ||
	       (!outlook.schedule.awaits_job && outlook.schedule.has_occasion && is_owed(&outlook));
}

static void alert_timer(struct engine *engine)
{
	engine->alert_count++;
	pthread_cond_broadcast(&engine->changed);
}

void schedule_begin_job(struct engine *engine, bool is_alone)
{
	struct schedule *schedule = &engine->schedule;
	int64_t now_ns = monotonic_ns();

	guard(&engine->lock);
	if (is_alone && schedule->idle_ns && now_ns - schedule->idle_ns >= LEAST_GAP_NS)
		schedule->patient_until_ns = now_ns + PATIENCE_NS;
	schedule->idle_ns = 0;
	schedule->awaits_job = false;
	engine->paused_until_ns = schedule->patient_until_ns;
	alert_timer(engine);
}

void schedule_end_job(struct engine *engine, bool is_alone)
{
	guard(&engine->lock);
	if (is_alone) {
		engine->schedule.idle_ns = monotonic_ns();
		engine->paused_until_ns = 0;
	}
	engine->schedule.has_occasion = true;
	alert_timer(engine);
}

static void save(struct engine *engine)
{
	json_int_t to_real_ns = realtime_ns() - monotonic_ns();
	uint64_t generation = layout_current(&engine->layouts)->manifest->number;

	mutex_lock(&engine->lock);
	struct schedule schedule = engine->schedule;

	mutex_unlock(&engine->lock);
	catalog_set_property(
		engine->catalog, SCHEDULE,
		json_pack("[IIIIII]", (json_int_t)generation, (json_int_t)schedule.considered_visit,
			  (json_int_t)schedule.attempted_visit, schedule.due_ns + to_real_ns,
			  schedule.rested_ns + to_real_ns, (json_int_t)schedule.backoff_ns));
}

/* A saved time as one of monotonic_ns(). The clock may have been set, or the options changed. */
static int64_t from_real_time(json_int_t real_ns, int64_t most_ahead_ns)
{
	return monotonic_ns() + CLAMP(MAX(real_ns, 0) - realtime_ns(), 0, most_ahead_ns);
}

/* On a device that does not seek, any copies serve about as well as a new layout would. */
static bool store_serves_well(struct engine *engine, const struct manifest *manifest)
{
	struct device store = devices_setup(&engine->devices, &engine->store->disks).store;

	return (log_size(engine->store->log).bytes || manifest->number) &&
	       !device_is_serial(&store);
}

void schedule_load(struct engine *engine)
{
	struct schedule *schedule = &engine->schedule;
	const struct manifest *manifest = layout_current(&engine->layouts)->manifest;
	json_auto_t *saved = catalog_property(engine->catalog, SCHEDULE);
	int64_t interval_ns = engine->settings.interval_ns;
	json_int_t generation, considered, attempted, due_ns, rested_ns, backoff_ns;
	bool is_saved = !json_unpack(saved, "[IIIIII]", &generation, &considered, &attempted,
				     &due_ns, &rested_ns, &backoff_ns) &&
			(uint64_t)generation == manifest->number;

	schedule->considered_visit = is_saved ? (uint64_t)considered : manifest->last_visit;
	schedule->attempted_visit = is_saved ? (uint64_t)attempted : manifest->last_visit;
	if (is_saved) {
		schedule->backoff_ns = CLAMP(backoff_ns, 0, MOST_BACKOFF_NS);
		schedule->rested_ns = from_real_time(rested_ns, MOST_BACKOFF_NS);
	}
	struct outlook outlook = outlook_of(engine);

	/* The interval counts from when there was last no work. */
	if (is_saved && outlook.has_work)
		schedule->due_ns = from_real_time(due_ns, MAX(interval_ns, schedule->backoff_ns));
	else if (interval_ns)
		schedule_restart(engine);
	schedule->has_occasion = schedule->has_draft ||
				 (is_pressing(&outlook) && !store_serves_well(engine, manifest));
	schedule->awaits_job = engine->options->is_for_jobs;
}

void schedule_note_considered(struct engine *engine, uint64_t visit)
{
	mutex_lock(&engine->lock);
	engine->schedule.considered_visit = engine->schedule.attempted_visit = visit;
	engine->schedule.backoff_ns = 0;
	mutex_unlock(&engine->lock);
	save(engine);
}

void schedule_restart(struct engine *engine)
{
	mutex_lock(&engine->lock);
	engine->schedule.due_ns = monotonic_ns() + engine->settings.interval_ns;
	mutex_unlock(&engine->lock);
	save(engine);
}

/* An attempt that was cancelled leaves all as it was, to be taken up again. */
static void end_attempt(struct engine *engine, uint64_t last_visit, int error)
{
	struct schedule *schedule = &engine->schedule;
	int64_t now_ns = monotonic_ns();

	guard(&engine->lock);
	schedule->is_running = false;
	schedule->has_occasion |= error == -ECANCELED;
	if (error == -ECANCELED)
		return;
	if (error)
		schedule->attempted_visit = last_visit;
	schedule->backoff_ns = error == -ENOMEM ? CLAMP(2 * schedule->backoff_ns, LEAST_BACKOFF_NS,
							MOST_BACKOFF_NS)
						: 0;
	schedule->rested_ns =
		now_ns + MAX(REST_FOR_EACH_OPTIMIZATION * (now_ns - schedule->began_ns),
			     schedule->backoff_ns);
	schedule->due_ns = now_ns + MAX(engine->settings.interval_ns, schedule->backoff_ns);
}

/* A quiet spell may be a program's thinking, so it never cuts the rest short. */
static bool is_time(const struct outlook *outlook)
{
	const struct schedule *schedule = &outlook->schedule;
	bool has_gone_quiet = outlook->now_ns - outlook->last_read_ns >= QUIET_NS &&
			      outlook->last_read_ns > schedule->began_ns;

	return outlook->is_enabled && !schedule->awaits_job &&
	       (outlook->now_ns >= schedule->due_ns ||
		(schedule->has_occasion && is_owed(outlook)) ||
		(has_gone_quiet && outlook->now_ns >= schedule->rested_ns));
}

void schedule_run(struct engine *engine)
{
	struct outlook outlook = outlook_of(engine);
	auto_maintenance held = is_time(&outlook) ? maintenance_begin(engine, NULL, NULL) : NULL;
	struct failure why;

	if (!held)
		return;
	mutex_lock(&engine->lock);
	engine->schedule.is_running = true;
	engine->schedule.has_occasion = false;
	engine->schedule.began_ns = monotonic_ns();
	mutex_unlock(&engine->lock);
	engine->job.paused_until_ns = &engine->paused_until_ns;
	recorder_flush(engine->recorder, NULL);
	generation_check_files(layout_current(&engine->layouts)->generation);
	outlook = outlook_of(engine);
	end_attempt(engine, outlook.last_visit,
		    outlook.has_work ? engine_optimize_now(engine, false, &why) : 0);
	if (outlook.has_work)
		save(engine);
}
