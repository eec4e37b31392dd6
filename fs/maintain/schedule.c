/* The thread that follows the devices and their free space, and optimizes, without being asked.
 *
 * It optimizes at a mount that has a history and no layout, whenever readers have gone quiet, and
 * if they never do, at each interval. */
#include "fs/base/clock.h"
#include "fs/maintain/rewrite/room.h"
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

static int optimize_if_new(struct engine *engine, struct failure *why)
{
	auto_maintenance held = maintenance_begin(engine, NULL, why);

	if (!held)
		return -ECANCELED;
	const struct current_layout *layout = layout_current(&engine->layouts);

	recorder_flush(engine->recorder, NULL);
	generation_check_files(layout->generation);
	if (catalog_counts(engine->catalog).last_visit == engine->considered_visit &&
	    !layout->generation->needs_repair &&
	    engine->store->validity.loss_count == layout->considered_losses)
		return 0;
	return engine_optimize_now(engine, false, why);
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
	int64_t last_read_ns = recorder_status(schedule->engine->recorder).last_read_ns;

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
	struct reading_costs costs = meter_costs(&engine->io->meter);
	struct device device;
	bool has_news = outlook->settings.device == DEVICE_AUTO &&
			devices_learn(&outlook->devices, engine->dataset, &costs, &device);
	auto_maintenance held = has_news ? maintenance_begin(engine, NULL, NULL) : NULL;

	if (!held)
		return;
	devices_remember_dataset(engine->catalog, engine->dataset, device);
	engine_reconfigure(engine);
}

static void follow_free_space(struct schedule *schedule)
{
	struct engine *engine = schedule->engine;
	const struct disks *disks = &engine->store->disks;

	for (uint32_t d = 0;
	     d < disks->count && monotonic_ns() - schedule->shed_ns >= SHED_EVERY_NS; d++) {
		auto_maintenance held = disk_is_crowded(&disks->at[d])
						? maintenance_begin(engine, NULL, NULL)
						: NULL;

		if (!held)
			continue;
		engine_share_room(engine);
		room_restore_reserve(layout_current(&engine->layouts)->generation);
		schedule->shed_ns = monotonic_ns();
	}
}

static void optimize(struct schedule *schedule)
{
	struct engine *engine = schedule->engine;
	struct failure why;
	int error = 0;

	schedule->optimized_ns = monotonic_ns();
	if (!recorder_status(engine->recorder).paused)
		error = optimize_if_new(engine, &why);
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
	struct device store = devices_setup(devices, &engine->store->disks, 0).store;

	return counts.requirements && !counts.generation &&
	       (!log_size(engine->store->log).bytes || device_is_serial(&store)) &&
	       !recorder_status(engine->recorder).paused;
}

/* The predictor can serve before the first layout is written. */
static void learn_for_now(struct engine *engine)
{
	auto_maintenance held = maintenance_begin(engine, NULL, NULL);

	if (held && !layout_current(&engine->layouts)->manifest->number)
		engine_learn_now(engine, &(struct failure){ 0 });
}

void *engine_run_timer(void *context)
{
	struct engine *engine = context;
	struct schedule schedule = { engine, .mounted_ns = monotonic_ns() };
	struct outlook outlook = outlook_of(engine);

	if (!outlook.devices.knows_dataset || !outlook.devices.knows_disks) {
		auto_maintenance held = maintenance_begin(engine, NULL, NULL);

		if (held)
			engine_probe_devices(engine, false);
	}
	outlook = outlook_of(engine);
	if (outlook.settings.interval_ns && lacks_layout(engine, &outlook.devices)) {
		learn_for_now(engine);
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
