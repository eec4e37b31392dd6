/* stats.json. Others than the owner get no text that could hold a file's name. */
#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/control/actions.h"
#include "fs/control/json.h"
#include "fs/control/misses.h"
#include "fs/maintain/checker.h"

enum { SHOWN_FILES = 10 };

/* What the lock guards, copied out. */
struct guarded {
	struct settings settings;
	struct devices devices;
	struct last_optimization last_optimization;
	int64_t timer_due_ns;
	json_t *last_command, *preview;
};

static struct guarded copy_guarded(struct engine *engine)
{
	guard(&engine->lock);

	return (struct guarded){ engine->settings,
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

	return json_pack("{sf so so sf ss ss so so}", "redundancy", settings->redundancy,
			 "max_size", json_count(max_size_bytes), "cache",
			 json_count(settings->cache_bytes), "interval",
			 (double)settings->interval_ns / NS_PER_S, "device",
			 device_kind_name(settings->device), "keep", keep_mode_name(settings->keep),
			 "fill", json_count(settings->fill_bytes), "optimizer_memory",
			 json_count(settings->optimizer_memory_bytes));
}

static json_t *layout_stats(const struct service *service)
{
	const struct manifest *manifest = service->generation->manifest;
	const struct figures *figures = &manifest->figures;

	return json_pack("{so so sf sf so so so ss so so}", "est_before",
			 json_count(figures->est_before_bytes), "est",
			 json_count(figures->est_bytes), "seeks_before",
			 (double)figures->seeks_before, "seeks", (double)figures->seeks, "units",
			 json_count(manifest->units->count), "requirements",
			 json_count(service->predictor->requirement_count), "opening_bytes",
			 json_count(store_map_preload_bytes(manifest->map)), "method",
			 manifest->method, "moves", json_count(manifest->steps.moves), "copies",
			 json_count(manifest->steps.copies));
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

/* Of the generation's copies. */
static uint64_t unread_bytes(const struct service *service)
{
	const struct manifest *manifest = service->generation->manifest;
	uint64_t bytes = 0;

	for (uint32_t u = 0; u < manifest->units->count; u++)
		if (!workload_unit_is_read(service->predictor, u) &&
		    !file_table_at(manifest->files, manifest->units->at[u].file)->is_void)
			bytes += (uint64_t)manifest->units->at[u].size_bytes *
				 store_map_copies(manifest->map, u);
	return bytes;
}

static json_t *store_stats(struct engine *engine, const struct service *service,
			   const struct devices *devices, bool for_owner)
{
	const struct generation *generation = service->generation;
	struct generation_size size = generation_size(generation);
	struct kept_size kept = kept_size(engine->kept);
	const struct store *store = engine->store;

	size.bytes += kept.bytes + kept.dead_bytes;
	size.unique_bytes += kept.bytes + kept.dead_bytes;
	size.dead_bytes += kept.stale_bytes;
	for (uint32_t d = 0; d < store->disk_count; d++)
		size.disk_bytes[d] += kept.disk_bytes[d];

	return json_pack("{so so so so so so so sf so so so so}", "bytes", json_count(size.bytes),
			 "kept_bytes", json_count(kept.bytes), "pinned_bytes",
			 json_count(kept.pinned_bytes), "unread_bytes",
			 json_count(kept.unread_bytes + unread_bytes(service)), "unique_bytes",
			 json_count(size.unique_bytes), "stale_bytes", json_count(size.dead_bytes),
			 "unchecked_bytes", json_count(size.unchecked_bytes), "redundancy",
			 size.bytes ? (double)size.bytes / (double)size.unique_bytes : 1, "errors",
			 json_count(store->errors + catalog_counts(engine->catalog).errors),
			 "segments", json_count(generation->manifest->map->segment_count),
			 "bytes_written", json_count(store->bytes_written), "disks",
			 disks_stats(store, &size, devices, for_owner));
}

static json_t *prefetch_stats(const struct current *current, const struct service *service)
{
	struct prefetch_counts counts = prefetcher_counts(service->prefetcher);
	uint64_t used_bytes = current->past_used_bytes;
	uint64_t wasted_bytes = current->past_wasted_bytes;

	return json_pack("{so so so}", "fetched_bytes",
			 json_count(counts.fetched_bytes + used_bytes + wasted_bytes), "used_bytes",
			 json_count(counts.used_bytes + used_bytes), "wasted_bytes",
			 json_count(counts.wasted_bytes + wasted_bytes));
}

static json_t *dataset_device_stats(const struct engine *engine, const struct devices *devices)
{
	const struct keeper *keeper = engine->server.keeper;
	json_t *stats = device_stats(&devices->dataset);

	json_object_update_new(
		stats, json_pack("{sb sb so so}", "assumed", !devices->knows_dataset, "kept",
				 keeper->keeping == KEEPING_ON &&
					 !(dataset_traits(engine->dataset) & FS_UNPROVEN),
				 "bytes_read", json_count(keeper->meter.bytes_read), "backoffs",
				 json_count(keeper->backoff.rest_count)));
	return stats;
}

static json_t *json_seconds(int64_t ns)
{
	int64_t whole_us = ns / NS_PER_US;

	return json_real((double)whole_us / 1e6);
}

static json_t *waiting_stats(struct waiting *waiting, bool for_owner)
{
	g_autoptr(GArray) costliest = waiting_costliest(waiting, for_owner ? SHOWN_FILES : 0);
	int64_t waited_ns = waiting->waited_ns;
	json_t *files = json_array();

	for (unsigned i = 0; i < costliest->len; i++) {
		const struct costly_file *file = &g_array_index(costliest, struct costly_file, i);

		json_array_append_new(files, json_pack("{so so}", "path", json_text(file->path),
						       "seconds", json_seconds(file->waited_ns)));
	}
	return json_pack("{so so so}", "seconds", json_seconds(waited_ns), "saved_seconds",
			 json_seconds(waiting->bare_ns - waited_ns), "files", files);
}

static json_t *reads_stats(struct server *server)
{
	struct fill_counts fill = fill_counts(server->fill);
	json_t *missed = json_object();
	uint64_t dataset_bytes = 0;

	for (int cause = 0; cause < MISS_CAUSES; cause++) {
		uint64_t bytes = server->waiting.missed_bytes[cause];

		json_object_set_new(missed, miss_words[cause].key, json_count(bytes));
		dataset_bytes += bytes;
	}
	return json_pack("{so so so so so}", "store_bytes", json_count(server->store_bytes),
			 "dataset_bytes", json_count(dataset_bytes), "pushed_bytes",
			 json_count(server->populated_bytes), "filled_bytes",
			 json_count(fill.filled_bytes), "missed", missed);
}

static json_t *json_time(int64_t time_s)
{
	return time_s ? json_integer(time_s) : json_null();
}

static json_t *optimizer_stats(const struct guarded *copy, bool paused, bool for_owner)
{
	const struct last_optimization *last = &copy->last_optimization;
	int64_t next_ns = realtime_ns() + MAX(copy->timer_due_ns - monotonic_ns(), 0);
	bool has_next = copy->settings.interval_ns && !paused;

	return json_pack("{so so sb so}", "last_at", json_time(last->at_s), "next_at",
			 json_time(has_next ? next_ns / NS_PER_S : 0), "rewrote", last->rewrote,
			 "reason",
			 json_text(last->failed && !for_owner ? "it failed" : last->reason));
}

static json_t *limits_stats(struct engine *engine)
{
	return json_pack("{so so so}", "lost_visits",
			 json_count(catalog_counts(engine->catalog).lost_visits),
			 "unconsidered_visits", json_count(engine->unconsidered_visits),
			 "optimizer_peak_bytes", json_count(engine->optimizer_peak_bytes));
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
	struct guarded copy = copy_guarded(engine);
	json_auto_t *last_command = copy.last_command;
	struct recorder_status recorder = recorder_status(engine->server.recorder);
	auto_slot slot = current_acquire(&engine->current);
	const struct generation *generation = slot->service->generation;
	json_t *stats =
		json_pack("{ss so so so sb}", "version", PACKAGE_VERSION, "dataset",
			  path_for(dataset_path(engine->dataset), for_owner), "state",
			  path_for(engine->options->state, for_owner), "generation",
			  json_count(generation->manifest->number), "paused", recorder.paused);

	json_object_set_new(stats, "read_only", json_boolean(engine->options->read_only));
	json_object_set_new(stats, "dataset_away", json_boolean(dataset_is_away(engine->dataset)));
	json_object_set_new(stats, "state_on_share", json_boolean(engine->state_is_remote));
	json_object_set_new(stats, "settings", settings_stats(&copy.settings, engine->store));
	json_object_set_new(stats, "recorded",
			    json_pack("{so so so}", "requirements",
				      json_count(catalog_counts(engine->catalog).requirements),
				      "dropped", json_count(recorder.dropped), "scan_bytes",
				      json_count(recorder.scan_bytes)));
	json_object_set_new(stats, "layout", layout_stats(slot->service));
	json_object_set_new(stats, "store",
			    store_stats(engine, slot->service, &copy.devices, for_owner));
	json_object_set_new(stats, "validation",
			    json_pack("{ss sb so so}", "method", checker_method(engine->checker),
				      "needs_trust", checker_needs_trust(engine->checker),
				      "checked_bytes", json_count(engine->store->checked_bytes),
				      "differing_bytes",
				      json_count(engine->store->differing_bytes)));
	json_object_set_new(stats, "dataset_device", dataset_device_stats(engine, &copy.devices));
	json_object_set_new(stats, "waiting", waiting_stats(&engine->server.waiting, for_owner));
	json_object_set_new(stats, "reads", reads_stats(&engine->server));
	json_object_set_new(stats, "prefetch", prefetch_stats(&engine->current, slot->service));
	json_object_set_new(stats, "optimizer", optimizer_stats(&copy, recorder.paused, for_owner));
	json_object_set_new(stats, "limits", limits_stats(engine));
	json_object_set_new(stats, "task", task_stats(&engine->progress));
	if (last_command && for_owner)
		json_object_set(stats, "last_command", last_command);
	else
		json_object_set_new(stats, "last_command", command_note("", NULL, NULL));
	if (copy.preview)
		json_object_set_new(stats, "preview", copy.preview);
	return stats;
}
