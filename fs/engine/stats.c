/* stats.json. Others than the owner get no text that could hold a file's name. */
#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/engine/actions.h"
#include "fs/engine/checker.h"
#include "fs/engine/json.h"

/* What the lock guards, copied out. */
struct snapshot {
	struct settings settings;
	struct devices devices;
	struct last_optimization last_optimization;
	int64_t timer_due_ns;
	json_t *last_command, *preview;
};

static struct snapshot take_snapshot(struct engine *engine)
{
	guard(&engine->lock);

	return (struct snapshot){ engine->settings,
				  engine->devices,
				  engine->last_optimization,
				  engine->timer_due_ns,
				  json_deep_copy(engine->last_command),
				  json_deep_copy(engine->preview) };
}

static json_t *command_note(const char *command, const char *result, const char *error)
{
	return json_pack("{so so so}", "command", json_text(command), "error", json_text(error),
			 "result", json_text(result ?: ""));
}

void engine_note_command(struct engine *engine, const char *command, const char *result,
			 const char *error)
{
	json_t *note = command_note(command, result, error);
	guard(&engine->lock);

	json_decref(engine->last_command);
	engine->last_command = note;
}

static json_t *path_for(const char *path, bool for_owner)
{
	return json_text(for_owner ? path : "");
}

static json_t *settings_stats(const struct settings *settings, struct store *store)
{
	uint64_t max_size_bytes =
		settings->max_size_bytes ?: room_measure(store, settings).total_bytes;

	return json_pack("{sf so so sf ss}", "redundancy", settings->redundancy, "max_size",
			 json_count(max_size_bytes), "cache", json_count(settings->cache_bytes),
			 "interval", (double)settings->interval_ns / NS_PER_S, "device",
			 device_kind_name(settings->device));
}

static json_t *layout_stats(const struct manifest *manifest)
{
	const struct figures *figures = &manifest->figures;

	return json_pack("{so so sf sf so so so ss}", "est_before",
			 json_count(figures->est_before_bytes), "est",
			 json_count(figures->est_bytes), "seeks_before",
			 (double)figures->seeks_before, "seeks", (double)figures->seeks, "units",
			 json_count(manifest->workload->unit_count), "requirements",
			 json_count(manifest->workload->requirement_count), "opening_bytes",
			 json_count(store_map_opening_bytes(manifest->map, manifest->workload)),
			 "method", manifest->method);
}

static json_t *device_stats(const struct device *device)
{
	return json_pack("{sf so}", "latency_ms", device->latency_s * 1e3, "bandwidth",
			 json_count((uint64_t)device->bytes_per_s));
}

static json_t *disks_stats(const struct store *store, const struct generation_size *size,
			   const struct devices *devices, bool for_owner)
{
	json_t *disks = json_array();
	double demand = 0;

	for (uint32_t d = 0; d < store->disk_count; d++)
		demand += size->disk_demand[d];
	for (uint32_t d = 0; d < store->disk_count; d++) {
		const struct disk *disk = &store->disks[d];
		json_t *stats = json_pack(
			"{so so so sf ss}", "path", path_for(disk->path, for_owner), "bytes",
			json_count(size->disk_bytes[d]), "bytes_read", json_count(disk->bytes_read),
			"share", demand > 0 ? size->disk_demand[d] / demand : 0, "health",
			disk_health_name(disk->health));

		json_object_update_new(stats, device_stats(&devices->disks[d]));
		json_array_append_new(disks, stats);
	}
	return disks;
}

static json_t *store_stats(struct engine *engine, const struct generation *generation,
			   const struct devices *devices, bool for_owner)
{
	struct generation_size size = generation_size(generation);
	const struct store *store = engine->store;

	return json_pack("{so so so so sf so so so so}", "bytes", json_count(size.bytes),
			 "unique_bytes", json_count(size.unique_bytes), "stale_bytes",
			 json_count(size.dead_bytes), "unchecked_bytes",
			 json_count(size.unchecked_bytes), "redundancy",
			 size.bytes ? (double)size.bytes / (double)size.unique_bytes : 1, "errors",
			 json_count(store->errors + catalog_counts(engine->catalog).errors),
			 "segments", json_count(generation->manifest->map->segment_count),
			 "bytes_written", json_count(store->bytes_written), "disks",
			 disks_stats(store, &size, devices, for_owner));
}

static json_t *prefetch_stats(const struct generation *generation)
{
	struct prefetch_counts counts = planner_counts(generation->planner);
	uint64_t used_bytes = generation->store->past_used_bytes;
	uint64_t wasted_bytes = generation->store->past_wasted_bytes;

	return json_pack("{so so so}", "fetched_bytes",
			 json_count(counts.fetched_bytes + used_bytes + wasted_bytes), "used_bytes",
			 json_count(counts.used_bytes + used_bytes), "wasted_bytes",
			 json_count(counts.wasted_bytes + wasted_bytes));
}

static json_t *json_time(int64_t time_s)
{
	return time_s ? json_integer(time_s) : json_null();
}

static json_t *optimizer_stats(const struct snapshot *snapshot, bool paused, bool for_owner)
{
	const struct last_optimization *last = &snapshot->last_optimization;
	int64_t next_ns = realtime_ns() + MAX(snapshot->timer_due_ns - monotonic_ns(), 0);
	bool has_next = snapshot->settings.interval_ns && !paused;

	return json_pack("{so so sb so}", "last_at", json_time(last->at_s), "next_at",
			 json_time(has_next ? next_ns / NS_PER_S : 0), "rewrote", last->rewrote,
			 "reason",
			 json_text(last->failed && !for_owner ? "it failed" : last->reason));
}

static json_t *task_stats(const struct progress *progress)
{
	const char *name = progress->name;

	return name ? json_pack("{ss so so}", "name", name, "done", json_count(progress->done),
				"total", json_count(progress->total))
		    : json_null();
}

json_t *engine_stats(struct engine *engine, bool for_owner)
{
	struct snapshot snapshot = take_snapshot(engine);
	json_auto_t *last_command = snapshot.last_command;
	struct recorder_status recorder = recorder_status(engine->server.recorder);
	auto_slot slot = current_acquire(&engine->current);
	const struct generation *generation = slot->generation;
	json_t *stats =
		json_pack("{ss so so so sb}", "version", PACKAGE_VERSION, "dataset",
			  path_for(dataset_path(engine->dataset), for_owner), "state",
			  path_for(engine->options->state, for_owner), "generation",
			  json_count(generation->manifest->number), "paused", recorder.paused);

	json_object_set_new(stats, "read_only", json_boolean(engine->options->read_only));
	json_object_set_new(stats, "dataset_away", json_boolean(dataset_is_away(engine->dataset)));
	json_object_set_new(stats, "settings", settings_stats(&snapshot.settings, engine->store));
	json_object_set_new(stats, "recorded",
			    json_pack("{so so so}", "requirements",
				      json_count(catalog_counts(engine->catalog).requirements),
				      "dropped", json_count(recorder.dropped), "scan_bytes",
				      json_count(recorder.scan_bytes)));
	json_object_set_new(stats, "layout", layout_stats(generation->manifest));
	json_object_set_new(stats, "store",
			    store_stats(engine, generation, &snapshot.devices, for_owner));
	json_object_set_new(stats, "validation",
			    json_pack("{ss so so}", "method", checker_method(engine->checker),
				      "checked_bytes", json_count(engine->store->checked_bytes),
				      "differing_bytes",
				      json_count(engine->store->differing_bytes)));
	json_object_set_new(stats, "dataset_device", device_stats(&snapshot.devices.dataset));
	json_object_set_new(stats, "reads",
			    json_pack("{so so so}", "store_bytes",
				      json_count(engine->server.store_bytes), "dataset_bytes",
				      json_count(engine->server.dataset_bytes), "pushed_bytes",
				      json_count(engine->server.pushed_bytes)));
	json_object_set_new(stats, "prefetch", prefetch_stats(generation));
	json_object_set_new(stats, "optimizer",
			    optimizer_stats(&snapshot, recorder.paused, for_owner));
	json_object_set_new(stats, "task", task_stats(&engine->progress));
	if (last_command && for_owner)
		json_object_set(stats, "last_command", last_command);
	else
		json_object_set_new(stats, "last_command", command_note("", NULL, NULL));
	if (snapshot.preview)
		json_object_set_new(stats, "preview", snapshot.preview);
	return stats;
}
