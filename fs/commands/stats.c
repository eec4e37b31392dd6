/* huddlectl stats: as text, as JSON, or in Prometheus's text format. */
#include <glib.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/base/figures.h"
#include "fs/base/text.h"
#include "fs/commands/commands.h"
#include "fs/commands/daemon.h"
#include "fs/commands/lease.h"
#include "fs/commands/output.h"
#include "fs/control/misses.h"

struct metric {
	const char *name; /* a counter's ends in _total */
	const char *path;
	const char *help;
};

static const struct metric mount_metrics[] = {
	{ "generation", "generation", "The generation of the store; 0 before the first rewrite." },
	{ "paused", "paused", "Whether recording is paused." },
	{ "dataset_away", "dataset_away", "Whether the dataset's filesystem is not mounted." },
	{ "waiting_seconds_total", "waiting.seconds",
	  "Measured waiting of reads, opens and lookups." },
	{ "waiting_saved_seconds", "waiting.saved_seconds",
	  "Estimated waiting on the bare dataset, less the measured." },
	{ "recorded_requirements", "recorded.requirements", "Requirements recorded." },
	{ "recorded_dropped_total", "recorded.dropped", "Requirements that could not be saved." },
	{ "recorded_scan_bytes_total", "recorded.scan_bytes",
	  "Bytes of scans kept out of the history." },
	{ "history_lost_visits", "limits.lost_visits", "Visits that the history had no room for." },
	{ "history_unconsidered_visits", "limits.unconsidered_visits",
	  "Visits that the last optimization had no room for." },
	{ "layout_est_before_bytes", "layout.est_before", "Weighted sum of spans in the dataset." },
	{ "layout_est_bytes", "layout.est", "Weighted sum of spans in the store." },
	{ "layout_seeks_before", "layout.seeks_before",
	  "Seeks for each requirement in the dataset." },
	{ "layout_seeks", "layout.seeks", "Seeks for each requirement in the store." },
	{ "store_bytes", "store.bytes", "Size of the store." },
	{ "store_unique_bytes", "store.unique_bytes", "Size of the distinct units in the store." },
	{ "store_kept_bytes", "store.kept_bytes", "Bytes kept as they were read, or warmed." },
	{ "store_pinned_bytes", "store.pinned_bytes", "Kept bytes that are pinned." },
	{ "store_unread_bytes", "store.unread_bytes",
	  "Copies that were stored as likely neighbours." },
	{ "store_stale_bytes", "store.stale_bytes", "Copies that differ from the dataset." },
	{ "store_unchecked_bytes", "store.unchecked_bytes", "Copies that await a check." },
	{ "store_max_bytes", "settings.max_size", "Bound on the size of the store." },
	{ "store_redundancy_ratio", "store.redundancy", "Store bytes for each distinct byte." },
	{ "store_max_redundancy_ratio", "settings.redundancy", "Bound on the redundancy." },
	{ "store_errors_total", "store.errors", "Failed or wrong reads of the store." },
	{ "store_written_bytes_total", "store.bytes_written", "Bytes written by rewrites." },
	{ "read_from_store_bytes_total", "reads.store_bytes", "Bytes served from the store." },
	{ "read_from_dataset_bytes_total", "reads.dataset_bytes",
	  "Bytes served from the dataset." },
	{ "dataset_traffic_bytes_total", "dataset_device.traffic_bytes",
	  "Bytes asked of the dataset for readers, and ahead of them." },
	{ "filled_bytes_total", "reads.filled_bytes",
	  "Bytes filled in while the dataset was idle." },
	{ "pushed_bytes_total", "reads.pushed_bytes",
	  "Bytes put in the page cache before they were read." },
	{ "prefetch_fetched_bytes_total", "prefetch.fetched_bytes", "Bytes fetched ahead." },
	{ "prefetch_used_bytes_total", "prefetch.used_bytes",
	  "Bytes fetched ahead and then read." },
	{ "prefetch_wasted_bytes_total", "prefetch.wasted_bytes", "Bytes fetched ahead in vain." },
	{ "prefetch_lost_bytes_total", "prefetch.lost_bytes",
	  "Bytes fetched, and gone when read." },
	{ "memory_budget_bytes", "memory.budget_bytes", "The most that may be fetched ahead." },
	{ "memory_held_bytes", "memory.held_bytes", "Fetched bytes in the daemon's memory." },
	{ "optimization_owed", "optimizer.owed", "Whether optimizing is owed." },
	{ "last_optimization_timestamp_seconds", "optimizer.last_at",
	  "When the optimizer last ran." },
	{ "next_optimization_timestamp_seconds", "optimizer.next_at",
	  "When the optimizer runs next." },
};

static const struct metric disk_metrics[] = {
	{ "disk_bytes", "bytes", "Size of the store on the disk." },
	{ "disk_read_bytes_total", "bytes_read", "Bytes read from the disk." },
	{ "disk_share_ratio", "share", "The disk's share of the demand." },
	{ "disk_bandwidth_bytes_per_second", "bandwidth",
	  "The disk's bandwidth in the device model." },
	{ "disk_healthy", "health", "Whether the disk is present, working and not full." },
};

static const struct metric missed_metric = { "missed_bytes_total", NULL,
					     "Bytes served from the dataset, by cause." };
static const struct metric file_metric = { "file_waiting_seconds", "seconds",
					   "Measured waiting for the files that cost most." };

static void append_label(GString *out, const char *name, const char *value)
{
	g_autofree char *printable = text_printable(value);

	g_string_append_printf(out, "%s=\"", name);
	for (const char *at = printable; *at; at++) {
		if (*at == '\\' || *at == '"')
			g_string_append_c(out, '\\');
		g_string_append_c(out, *at);
	}
	g_string_append_c(out, '"');
}

static void append_heading(GString *out, const struct metric *metric)
{
	g_string_append_printf(out, "# HELP huddlefs_%s %s\n# TYPE huddlefs_%s %s\n", metric->name,
			       metric->help, metric->name,
			       g_str_has_suffix(metric->name, "_total") ? "counter" : "gauge");
}

static void append_sample(GString *out, const struct metric *metric, const char *labels,
			  const json_t *json)
{
	const json_t *value = value_at(json, metric->path);

	if (!value || json_is_null(value))
		return;
	g_string_append_printf(out, "huddlefs_%s{%s} ", metric->name, labels);
	if (json_is_integer(value))
		g_string_append_printf(out, "%" JSON_INTEGER_FORMAT "\n",
				       json_integer_value(value));
	else if (json_is_real(value))
		g_string_append_printf(out, "%.15g\n", json_real_value(value));
	else
		g_string_append_printf(out, "%d\n",
				       json_is_true(value) ||
					       !g_strcmp0(json_string_value(value), "ok"));
}

/* A sample for each file or disk. Its number keeps apart those whose paths look the same, as they
 * do if they are not UTF-8, or for users who are not shown paths. */
static void append_list(GString *out, const struct metric *metric, const char *labels,
			const json_t *list, const char *number_label, size_t first_number)
{
	append_heading(out, metric);
	for (size_t i = 0; i < json_array_size(list); i++) {
		g_autoptr(GString) own = g_string_new(labels);

		g_string_append_printf(own, ",%s=\"%zu\",", number_label, first_number + i);
		append_label(own, "path", text_at(json_array_get(list, i), "path"));
		append_sample(out, metric, own->str, json_array_get(list, i));
	}
}

/* Every sample has the label mountpoint, so that several mounts can share a collector. */
static void prometheus_write(GString *out, const char *mountpoint, const json_t *stats)
{
	const json_t *files = value_at(stats, "waiting.files");
	g_autoptr(GString) labels = g_string_new(NULL);

	append_label(labels, "mountpoint", mountpoint);
	for (size_t i = 0; i < G_N_ELEMENTS(mount_metrics); i++) {
		append_heading(out, &mount_metrics[i]);
		append_sample(out, &mount_metrics[i], labels->str, stats);
	}
	append_heading(out, &missed_metric);
	for (size_t i = 0; i < MISS_CAUSES; i++) {
		const char *key = miss_words[i].key;
		g_autofree char *own = g_strdup_printf("%s,cause=\"%.*s\"", labels->str,
						       (int)(strlen(key) - strlen("_bytes")), key);

		append_sample(out, &(struct metric){ missed_metric.name, key, NULL }, own,
			      value_at(stats, "reads.missed"));
	}
	if (json_array_size(files))
		append_list(out, &file_metric, labels->str, files, "rank", 1);
	for (size_t i = 0; i < G_N_ELEMENTS(disk_metrics); i++)
		append_list(out, &disk_metrics[i], labels->str, value_at(stats, "store.disks"),
			    "disk", 0);
}

#define CLEAR_SCREEN "\033[H\033[J"

/* The options are NULL unless given. */
struct request {
	const char *mountpoint;
	const char *json, *prometheus, *watch, *output;
};

static int render(const struct request *request, GString *out, struct failure *why)
{
	json_auto_t *stats = NULL;

	if (!request->json && !request->prometheus)
		return daemon_read(request->mountpoint, "control", out, why);
	int error = daemon_read_json(request->mountpoint, "stats.json", &stats, why);

	if (error)
		return error;
	if (request->prometheus) {
		g_autofree char *absolute = realpath(request->mountpoint, NULL);

		prometheus_write(out, absolute ?: request->mountpoint, stats);
		return 0;
	}
	size_t indent = request->watch ? 0 : 2;
	g_autofree char *text = json_dumps(stats, JSON_INDENT(indent) | JSON_ENSURE_ASCII |
							  JSON_REAL_PRECISION(15));

	g_string_append_printf(out, "%s\n", text);
	return 0;
}

int command_stats(int argc, char **argv)
{
	struct request request = { 0 };
	const struct usage_option options[] = {
		{ "json", 0, NULL, "print JSON; with --watch, one line each time",
		  .value = &request.json },
		{ "prometheus", 0, NULL, "print Prometheus's text format",
		  .value = &request.prometheus },
		{ "watch", 'w', NULL, "print again every second", .value = &request.watch },
		{ "output", 'o', "FILE", "replace FILE atomically instead of printing",
		  .value = &request.output },
		{ 0 },
	};
	const struct usage usage = {
		.operands = "MOUNTPOINT",
		.description = "Show what the mount has learned and how much it helps.\n",
		.options = options,
	};
	struct failure why;
	int error;

	request.mountpoint = lease_parse(&usage, USE_STATE, argc, argv)[0];
	if (request.json && request.prometheus)
		usage_error("--json and --prometheus exclude each other");
	for (;; sleep(1)) {
		g_autoptr(GString) out = g_string_new(NULL);
		bool repeats_text = request.watch && !request.json && !request.output;

		if (repeats_text && is_terminal(STDOUT_FILENO))
			g_string_append(out, CLEAR_SCREEN);
		error = render(&request, out, &why);
		if (repeats_text && !is_terminal(STDOUT_FILENO))
			g_string_append_c(out, '\n');
		error = error ?: output_write(request.output, out, &why);
		if (error || !request.watch || fflush(stdout))
			break;
	}
	return exit_status(error, &why);
}
