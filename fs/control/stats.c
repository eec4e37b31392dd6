/* stats.json. Others than the owner get no text that could hold a file's name. */
#include "fs/base/clock.h"
#include "fs/control/actions.h"
#include "fs/control/misses.h"
#include "fs/maintain/commands.h"

enum { SHOWN_FILES = 10, SHOWN_FOLDERS = 32 };

static json_t *command_note(const char *command, const char *result, const char *error)
{
	return json_pack("{so so so}", "command", json_text(command), "error", json_text(error),
			 "result", json_text(result ?: ""));
}

void control_note_command(struct engine *engine, const char *command, const char *result,
			  const char *error, json_t *failures)
{
	json_t *note = command_note(command, result, error);

	if (json_array_size(failures))
		json_object_set_new(note, "failures", json_deep_copy(failures));
	engine_set_note(engine, "last_command", note);
}

static json_t *path_for(const char *path, bool for_owner)
{
	return json_text(for_owner ? path : "");
}

static json_t *settings_stats(const struct settings *settings)
{

	return json_pack("{sf so so sf ss ss so so}", "redundancy", settings->redundancy,
			 "max_size", json_count(settings->max_size_bytes), "cache",
			 json_count(settings->cache_bytes), "interval",
			 (double)settings->interval_ns / NS_PER_S, "device",
			 device_kind_name(settings->device), "keep", keep_mode_name(settings->keep),
			 "fill", json_count(settings->fill_bytes), "optimizer_memory",
			 json_count(settings->optimizer_memory_bytes));
}

static json_t *layout_stats(const struct current_layout *layout)
{
	const struct manifest *manifest = layout->manifest;
	const struct figures *figures = &manifest->figures;

	return json_pack(
		"{so so sf sf so so so ss so so}", "est_before",
		json_count(figures->est_before_bytes), "est", json_count(figures->est_bytes),
		"seeks_before", (double)figures->seeks_before, "seeks", (double)figures->seeks,
		"units", json_count(manifest->units->count), "requirements",
		json_count(layout->predictor->requirement_count), "opening_bytes",
		json_count(store_map_preload_bytes(manifest->map)), "method",
		g_str_has_prefix(manifest->method, "extension") ? "extension" : manifest->method,
		"moves", json_count(manifest->steps.moves), "copies",
		json_count(manifest->steps.copies));
}

static json_t *device_stats(const struct device *device)
{
	return json_pack("{sf so}", "latency_ms", device->latency_s * 1e3, "bandwidth",
			 json_count((uint64_t)device->bytes_per_s));
}

static json_t *disks_stats(const struct disks *store, const struct generation_size *size,
			   const struct devices *devices, bool for_owner)
{
	json_t *disks = json_array();
	double demand = 0;

	for (uint32_t d = 0; d < store->count; d++)
		demand += size->disk_demand[d];
	for (uint32_t d = 0; d < store->count; d++) {
		const struct disk *disk = &store->at[d];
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
static uint64_t unread_bytes(const struct current_layout *layout)
{
	const struct manifest *manifest = layout->manifest;
	uint64_t bytes = 0;

	for (uint32_t u = 0; u < manifest->units->count; u++)
		if (!workload_unit_is_read(layout->predictor, u) &&
		    !file_list_at(manifest->files, manifest->units->at[u].file)->is_void)
			bytes += (uint64_t)manifest->units->at[u].size_bytes *
				 store_map_copies(manifest->map, u);
	return bytes;
}

static json_t *store_stats(const struct engine_status *status, const struct current_layout *layout,
			   bool for_owner)
{
	struct store *store = status->io->store;
	g_autofree uint8_t *states = validity_states(&store->validity, layout->manifest);
	struct generation_size size = generation_size(layout->generation, states);
	struct log_size log = log_size(store->log);

	size.bytes += log.bytes + log.dead_bytes;
	size.unique_bytes += log.bytes + log.dead_bytes;
	size.dead_bytes += log.stale_bytes;
	for (uint32_t d = 0; d < store->disks.count; d++)
		size.disk_bytes[d] += log.disk_bytes[d];
	return json_pack("{so so so so so so so so sf so so so so}", "bytes",
			 json_count(size.bytes), "disk_room_bytes",
			 json_count(status->disk_room_bytes), "kept_bytes", json_count(log.bytes),
			 "pinned_bytes", json_count(log.pinned_bytes), "unread_bytes",
			 json_count(log.unread_bytes + unread_bytes(layout)), "unique_bytes",
			 json_count(size.unique_bytes), "stale_bytes", json_count(size.dead_bytes),
			 "unchecked_bytes", json_count(size.unchecked_bytes), "redundancy",
			 size.bytes ? (double)size.bytes / (double)size.unique_bytes : 1, "errors",
			 json_count(store->disks.errors + status->catalog.errors), "segments",
			 json_count(layout->manifest->map->segment_count), "bytes_written",
			 json_count(store->disks.bytes_written), "disks",
			 disks_stats(&store->disks, &size, &status->devices, for_owner));
}

static json_t *prefetch_stats(const struct engine_status *status,
			      const struct current_layout *layout)
{
	const struct layout_slots *layouts = status->layouts;
	struct prefetch_counts counts = prefetcher_counts(layout->prefetcher);
	uint64_t used_bytes = layouts->past_used_bytes;
	uint64_t wasted_bytes = layouts->past_wasted_bytes;

	return json_pack("{so so so so}", "fetched_bytes",
			 json_count(counts.fetched_bytes + used_bytes + wasted_bytes), "used_bytes",
			 json_count(counts.used_bytes + used_bytes), "wasted_bytes",
			 json_count(counts.wasted_bytes + wasted_bytes), "lost_bytes",
			 json_count(status->io->lost_bytes));
}

static json_t *memory_stats(const struct memory_status *memory)
{
	return json_pack("{so so so sb}", "budget_bytes", json_count(memory->shares.budget_bytes),
			 "room_bytes", json_count(memory->room_bytes), "held_bytes",
			 json_count(memory->held_bytes), "short",
			 memory->shares.page_cache_bytes != 0);
}

static json_t *dataset_device_stats(const struct dataset_io *io, const struct devices *devices,
				    const struct tally *tally)
{
	json_t *stats = device_stats(&devices->dataset);

	json_object_update_new(
		stats,
		json_pack("{sb sb so so so}", "assumed", !devices->knows_dataset, "kept",
			  io->keeping == KEEPING_ON && !(dataset_traits(io->dataset) & FS_UNPROVEN),
			  "bytes_read", json_count(io->meter.bytes_read - tally->before.read_bytes),
			  "traffic_bytes",
			  json_count(io->traffic_bytes - tally->before.traffic_bytes), "backoffs",
			  json_count(io->budget.rest_count)));
	return stats;
}

static json_t *json_seconds(int64_t ns)
{
	int64_t whole_us = ns / NS_PER_US;

	return json_real((double)whole_us / 1e6);
}

static json_t *waiting_stats(const struct tally *tally, bool for_owner)
{
	g_autoptr(GPtrArray) ranked = tally_rank_files(tally);
	json_t *files = json_array();

	for (unsigned i = 0; for_owner && i < MIN(ranked->len, SHOWN_FILES); i++) {
		const struct costly_file *file = ranked->pdata[i];

		json_array_append_new(files, json_pack("{so so}", "path", json_text(file->path),
						       "seconds", json_seconds(file->waited_ns)));
	}
	return json_pack("{so so so}", "seconds", json_seconds(tally->waited_ns), "saved_seconds",
			 json_seconds(tally->saved_ns), "files", files);
}

static json_t *folders_stats(const struct tally *tally, bool for_owner)
{
	g_autoptr(GPtrArray) ranked = tally_rank_folders(tally);
	json_t *folders = json_array();

	for (unsigned i = 0; for_owner && i < MIN(ranked->len, SHOWN_FOLDERS); i++) {
		const struct folder_tally *folder = ranked->pdata[i];

		json_array_append_new(folders,
				      json_pack("{so so so so}", "path",
						json_text(*folder->path ? folder->path : "."),
						"seconds", json_seconds(folder->waited_ns),
						"store_bytes", json_count(folder->store_bytes),
						"dataset_bytes", json_count(folder->missed_bytes)));
	}
	return folders;
}

static json_t *reads_stats(const struct tally *tally, const struct dataset_io *io, bool for_owner)
{
	json_t *missed = json_object();
	uint64_t dataset_bytes = 0;

	for (int cause = 0; cause < MISS_CAUSES; cause++) {
		json_object_set_new(missed, miss_words[cause].key,
				    json_count(tally->missed_bytes[cause]));
		dataset_bytes += tally->missed_bytes[cause];
	}
	return json_pack("{so so so so so so}", "store_bytes", json_count(tally->store_bytes),
			 "dataset_bytes", json_count(dataset_bytes), "pushed_bytes",
			 json_count(tally->populated_bytes), "filled_bytes",
			 json_count(io->budget.filled_bytes - tally->before.filled_bytes), "missed",
			 missed, "folders", folders_stats(tally, for_owner));
}

static json_t *json_time(int64_t time_s)
{
	return time_s ? json_integer(time_s) : json_null();
}

static json_t *optimizer_stats(const struct engine_status *status, bool for_owner)
{
	const struct last_optimization *last = &status->last_optimization;
	int64_t next_ns = realtime_ns() + MAX(status->timer_due_ns - monotonic_ns(), 0);
	bool has_next = status->settings.interval_ns && !status->recorder.paused;

	return json_pack(
		"{sb so so sb so}", "owed", status->is_owed, "last_at", json_time(last->at_s),
		"next_at", json_time(has_next ? next_ns / NS_PER_S : 0), "rewrote", last->rewrote,
		"reason", json_text(last->failed && !for_owner ? "it failed" : last->reason));
}

static json_t *task_stats(const struct progress *progress)
{
	const char *name = progress->name;

	return name ? json_pack("{ss so so}", "name", name, "done", json_count(progress->done),
				"total", json_count(progress->total))
		    : json_null();
}

json_t *control_stats(struct engine *engine, struct control_reader reader)
{
	struct engine_status status = engine_status(engine);
	owned(tally) tally = waiting_tally(status.waiting, reader.thread);
	bool for_owner = reader.is_owner;
	json_auto_t *notes = status.notes;
	const struct dataset *dataset = status.io->dataset;
	const struct store *store = status.io->store;
	auto_layout layout = engine_acquire_layout(engine);
	json_t *stats =
		json_pack("{ss so so so sb sb sb sb}", "version", PACKAGE_VERSION, "dataset",
			  path_for(dataset_path(dataset), for_owner), "state",
			  path_for(status.options->state, for_owner), "generation",
			  json_count(layout->manifest->number), "paused", status.recorder.paused,
			  "read_only", status.options->read_only, "dataset_away",
			  dataset_is_away(dataset), "state_on_share", status.state_is_remote);

	json_object_set_new(stats, "job", json_boolean(tally->is_of_job));
	json_object_set_new(stats, "settings", settings_stats(&status.settings));
	json_object_set_new(stats, "recorded",
			    json_pack("{so so so}", "requirements",
				      json_count(status.catalog.requirements), "dropped",
				      json_count(status.recorder.dropped), "scan_bytes",
				      json_count(status.recorder.scan_bytes)));
	json_object_set_new(stats, "layout", layout_stats(layout));
	json_object_set_new(stats, "store", store_stats(&status, layout, for_owner));
	json_object_set_new(stats, "validation",
			    json_pack("{ss sb so so}", "method", status.check_method, "needs_trust",
				      status.needs_trust, "checked_bytes",
				      json_count(store->checked_bytes), "differing_bytes",
				      json_count(store->differing_bytes)));
	json_object_set_new(stats, "dataset_device",
			    dataset_device_stats(status.io, &status.devices, tally));
	json_object_set_new(stats, "waiting", waiting_stats(tally, for_owner));
	json_object_set_new(stats, "reads", reads_stats(tally, status.io, for_owner));
	json_object_set_new(stats, "prefetch", prefetch_stats(&status, layout));
	json_object_set_new(stats, "memory", memory_stats(&status.memory));
	json_object_set_new(stats, "optimizer", optimizer_stats(&status, for_owner));
	json_object_set_new(
		stats, "limits",
		json_pack("{so so so}", "lost_visits", json_count(status.catalog.lost_visits),
			  "unconsidered_visits", json_count(status.unconsidered_visits),
			  "optimizer_peak_bytes", json_count(status.optimizer_peak_bytes)));
	json_object_set_new(stats, "task", task_stats(status.progress));
	if (!for_owner || !json_object_get(notes, "last_command"))
		json_object_set_new(notes, "last_command", command_note("", NULL, NULL));
	json_object_update(stats, notes);
	json_object_set_new(stats, "advice", advice_from(stats));
	return stats;
}
