/* The thread that follows the devices and their free space, and optimizes, without being asked.
 *
 * It optimizes at a mount that has a history and no layout, whenever readers have gone quiet, and
 * if they never do, at each interval. */
#include "fs/base/cleanup.h"
#include "fs/maintain/state.h"

#define TICK_NS (250 * NS_PER_MS)
/* While the first reads are showing what the dataset costs. */
#define SHORT_TICK_NS (20 * NS_PER_MS)
#define QUIET_NS (2 * NS_PER_S)
#define SHED_EVERY_NS NS_PER_S

/* Quiet spells start an optimization no sooner than so many times what the last one took. */
enum { REST_FOR_EACH_OPTIMIZATION = 8 };

/* After one that ran out of memory. It doubles for as long as they do. */
#define LEAST_BACKOFF_NS (600 * NS_PER_S)
#define MOST_BACKOFF_NS (86400 * NS_PER_S)

struct schedule {
	struct engine *engine;
	int64_t mounted_ns;
	int64_t optimized_ns; /* when the last one began */
	int64_t rested_ns, backoff_ns;
	int64_t shed_ns; /* when it last gave way to other users of the store's disks */
};

static int probe(struct engine *engine, struct job *job, void *unused G_GNUC_UNUSED,
		 struct failure *why)
{
	engine_probe_devices(engine, job, false);
	return job_check(job, why);
}

static int adopt_device(struct engine *engine, struct job *job, void *device, struct failure *why)
{
	devices_remember_dataset(engine->catalog, engine->dataset, *(struct device *)device);
	engine_reconfigure(engine);
	return job_check(job, why);
}

static int learn_if_useful(struct engine *engine, struct job *job, void *unused G_GNUC_UNUSED,
			   struct failure *why)
{
	if (current_generation(&engine->current)->manifest->number)
		return 0;
	return engine_learn_now(engine, job, why);
}

static int optimize_if_new(struct engine *engine, struct job *job, void *unused G_GNUC_UNUSED,
			   struct failure *why)
{
	struct generation *generation = current_generation(&engine->current);

	recorder_flush(engine->server.recorder, NULL);
	generation_check_files(generation);
	if (catalog_counts(engine->catalog).last_visit == engine->considered_visit &&
	    !generation->needs_repair &&
	    validity_loss_count(generation->validity) == generation->considered_losses)
		return 0;
	return engine_optimize_now(engine, job, false, why);
}

/* What the engine's lock guards, copied out. */
struct outlook {
	struct settings settings;
	struct devices devices;
	int64_t due_ns;
};

static struct outlook outlook_of(struct engine *engine)
{
	guard(&engine->lock);

	return (struct outlook){ engine->settings, engine->devices, engine->timer_due_ns };
}

static int64_t quiet_ns(const struct schedule *schedule)
{
	int64_t last_read_ns = recorder_status(schedule->engine->server.recorder).last_read_ns;

	return monotonic_ns() - MAX(last_read_ns, schedule->mounted_ns);
}

static bool await_tick(const struct schedule *schedule, const struct outlook *outlook)
{
	struct engine *engine = schedule->engine;
	bool is_learning = !outlook->devices.knows_dataset && quiet_ns(schedule) < NS_PER_S;
	int64_t tick_ns = MIN(is_learning ? SHORT_TICK_NS : TICK_NS,
			      outlook->settings.interval_ns ?: INT64_MAX);

	return engine_sleep(engine, tick_ns);
}

static void follow_devices(struct engine *engine, const struct outlook *outlook)
{
	struct reading_costs costs = meter_costs(&engine->server.keeper->meter);
	struct device device;

	if (outlook->settings.device == DEVICE_AUTO &&
	    devices_learn(&outlook->devices, engine->dataset, &costs, &device))
		engine_run(engine, NULL, adopt_device, &device, NULL);
}

static int shed(struct engine *engine, struct job *job, void *unused G_GNUC_UNUSED,
		struct failure *why)
{
	engine_share_room(engine);
	room_restore_reserve(current_generation(&engine->current));
	return job_check(job, why);
}

static void follow_free_space(struct schedule *schedule)
{
	struct engine *engine = schedule->engine;

	for (uint32_t d = 0;
	     d < engine->store->disk_count && monotonic_ns() - schedule->shed_ns >= SHED_EVERY_NS;
	     d++) {
		if (!disk_is_crowded(&engine->store->disks[d]))
			continue;
		engine_run(engine, NULL, shed, NULL, NULL);
		schedule->shed_ns = monotonic_ns();
	}
}

static void optimize(struct schedule *schedule)
{
	struct engine *engine = schedule->engine;
	struct failure why;
	int error = 0;

	schedule->optimized_ns = monotonic_ns();
	if (!recorder_status(engine->server.recorder).paused)
		error = engine_run(engine, NULL, optimize_if_new, NULL, &why);
	schedule->backoff_ns = error == -ENOMEM ? CLAMP(2 * schedule->backoff_ns, LEAST_BACKOFF_NS,
							MOST_BACKOFF_NS)
						: 0;
	int64_t now_ns = monotonic_ns();
	guard(&engine->lock);

	schedule->rested_ns =
		now_ns + MAX(REST_FOR_EACH_OPTIMIZATION * (now_ns - schedule->optimized_ns),
			     schedule->backoff_ns);
	engine->timer_due_ns = now_ns + MAX(engine->settings.interval_ns, schedule->backoff_ns);
}

static bool is_due(const struct schedule *schedule, const struct outlook *outlook)
{
	int64_t now_ns = monotonic_ns(), for_ns = quiet_ns(schedule);
	bool has_gone_quiet = for_ns >= QUIET_NS && now_ns - for_ns > schedule->optimized_ns;

	return outlook->settings.interval_ns &&
	       (now_ns >= outlook->due_ns || (has_gone_quiet && now_ns >= schedule->rested_ns));
}

/* Kept bytes on a device that does not seek serve as well as a layout would, so the work then waits
 * until it disturbs nobody. */
static bool lacks_layout(struct engine *engine, const struct devices *devices)
{
	struct catalog_counts counts = catalog_counts(engine->catalog);
	struct device store = devices_setup(devices, engine->store, 0).store;

	return counts.requirements && !counts.generation &&
	       (!kept_size(engine->kept).bytes || device_is_serial(&store)) &&
	       !recorder_status(engine->server.recorder).paused;
}

void *engine_run_timer(void *context)
{
	struct engine *engine = context;
	struct schedule schedule = { engine, .mounted_ns = monotonic_ns() };
	struct outlook outlook = outlook_of(engine);

	if (!outlook.devices.knows_dataset || !outlook.devices.knows_disks)
		engine_run(engine, NULL, probe, NULL, NULL);
	outlook = outlook_of(engine);
	if (outlook.settings.interval_ns && lacks_layout(engine, &outlook.devices)) {
		engine_run(engine, NULL, learn_if_useful, NULL, &(struct failure){ 0 });
		optimize(&schedule);
	}
	while (await_tick(&schedule, &outlook)) {
		outlook = outlook_of(engine);
		follow_devices(engine, &outlook);
		follow_free_space(&schedule);
		if (is_due(&schedule, &outlook))
			optimize(&schedule);
	}
	return NULL;
}
