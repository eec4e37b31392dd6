/* The thread that follows the devices and their free space, and optimizes, without being asked. */
#include "fs/base/clock.h"
#include "fs/maintain/rewrite/room.h"
#include "fs/maintain/state.h"

#define TICK_NS (250 * NS_PER_MS)
/* While the first reads are showing what the dataset costs. */
#define SHORT_TICK_NS (20 * NS_PER_MS)
#define SHED_EVERY_NS NS_PER_S
/* A property of the catalog, since the daemon that optimizes may not be the one that served. */
#define READING_ROOM "reading room"

/* What the engine's lock guards, copied out. */
struct setup {
	struct settings settings;
	struct devices devices;
};

static struct setup setup_of(struct engine *engine)
{
	guard(&engine->lock);

	return (struct setup){ engine->settings, engine->devices };
}

static bool await_tick(struct engine *engine, const struct setup *setup)
{
	int64_t quiet_ns = monotonic_ns() - recorder_status(engine->recorder).last_read_ns;
	bool is_learning = !setup->devices.knows_dataset && quiet_ns < NS_PER_S;
	int64_t tick_ns = MIN(is_learning ? SHORT_TICK_NS : TICK_NS,
			      setup->settings.interval_ns ?: INT64_MAX);

	return engine_sleep(engine, tick_ns);
}

static void follow_devices(struct engine *engine, const struct setup *setup)
{
	struct reading_costs costs = meter_costs(&engine->io->meter);
	struct device device;
	bool has_news = setup->settings.device == DEVICE_AUTO &&
			devices_learn(&setup->devices, engine->dataset, &costs, &device);
	auto_maintenance held = has_news ? maintenance_begin(engine, NULL, NULL) : NULL;

	if (!held)
		return;
	devices_remember_dataset(engine->catalog, engine->dataset, device);
	engine_reconfigure(engine);
}

/* `shed_ns` is when it last gave way to other users of the store's disks. */
static void follow_free_space(struct engine *engine, int64_t *shed_ns)
{
	const struct disks *disks = &engine->store->disks;

	for (uint32_t d = 0; d < disks->count && monotonic_ns() - *shed_ns >= SHED_EVERY_NS; d++) {
		auto_maintenance held = disk_is_crowded(&disks->at[d])
						? maintenance_begin(engine, NULL, NULL)
						: NULL;

		if (!held)
			continue;
		engine_discard_draft(engine);
		engine_share_room(engine);
		room_restore_reserve(layout_current(&engine->layouts)->generation);
		*shed_ns = monotonic_ns();
	}
}

uint64_t engine_load_reading_room(struct engine *engine)
{
	json_auto_t *saved = catalog_property(engine->catalog, READING_ROOM);

	return (uint64_t)MAX(json_integer_value(saved), 0);
}

/* `saved_bytes` is what the catalog has. Small changes are not worth a write. */
static void save_reading_room(struct engine *engine, const struct setup *setup,
			      uint64_t *saved_bytes)
{
	uint64_t bytes = memory_budget_status(engine->memory).reading_room_bytes;

	if (!bytes)
		return;
	if (!room_is_short(bytes, setup->settings.cache_bytes))
		bytes = 0;
	if (MAX(bytes, *saved_bytes) - MIN(bytes, *saved_bytes) <= *saved_bytes / 8)
		return;
	catalog_set_property(engine->catalog, READING_ROOM,
			     bytes ? json_integer((json_int_t)bytes) : NULL);
	*saved_bytes = bytes;
}

void *engine_run_timer(void *context)
{
	struct engine *engine = context;
	struct setup setup = setup_of(engine);
	uint64_t saved_room_bytes = engine_load_reading_room(engine);
	int64_t shed_ns = 0;

	if (!setup.devices.knows_dataset || !setup.devices.knows_disks) {
		auto_maintenance held = maintenance_begin(engine, NULL, NULL);

		if (held)
			engine_probe_devices(engine, false);
	}
	do {
		setup = setup_of(engine);
		follow_devices(engine, &setup);
		follow_free_space(engine, &shed_ns);
		save_reading_room(engine, &setup, &saved_room_bytes);
		schedule_run(engine);
	} while (await_tick(engine, &setup));
	return NULL;
}
