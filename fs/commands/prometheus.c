#include "fs/commands/prometheus.h"

#include "fs/base/text.h"
#include "fs/commands/figures.h"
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
	{ "filled_bytes_total", "reads.filled_bytes",
	  "Bytes filled in while the dataset was idle." },
	{ "pushed_bytes_total", "reads.pushed_bytes",
	  "Bytes put in the page cache before they were read." },
	{ "prefetch_fetched_bytes_total", "prefetch.fetched_bytes", "Bytes fetched ahead." },
	{ "prefetch_used_bytes_total", "prefetch.used_bytes",
	  "Bytes fetched ahead and then read." },
	{ "prefetch_wasted_bytes_total", "prefetch.wasted_bytes", "Bytes fetched ahead in vain." },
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

static void append_misses(GString *out, const char *labels, const json_t *missed)
{
	append_heading(out, &missed_metric);
	for (const struct miss_words *cause = miss_words; cause < miss_words + MISS_CAUSES;
	     cause++) {
		g_autofree char *own =
			g_strdup_printf("%s,cause=\"%.*s\"", labels,
					(int)(strlen(cause->key) - strlen("_bytes")), cause->key);

		append_sample(out, &(struct metric){ missed_metric.name, cause->key, NULL }, own,
			      missed);
	}
}

static void append_files(GString *out, const char *labels, const json_t *files)
{
	if (json_array_size(files))
		append_heading(out, &file_metric);
	for (size_t i = 0; i < json_array_size(files); i++) {
		g_autoptr(GString) own = g_string_new(labels);

		/* Names that are not UTF-8 can look the same. */
		g_string_append_printf(own, ",rank=\"%zu\",", i + 1);
		append_label(own, "path", text_at(json_array_get(files, i), "path"));
		append_sample(out, &file_metric, own->str, json_array_get(files, i));
	}
}

void prometheus_write(GString *out, const char *mountpoint, const json_t *stats)
{
	const json_t *disks = value_at(stats, "store.disks");
	g_autoptr(GString) labels = g_string_new(NULL);

	append_label(labels, "mountpoint", mountpoint);
	for (size_t i = 0; i < G_N_ELEMENTS(mount_metrics); i++) {
		append_heading(out, &mount_metrics[i]);
		append_sample(out, &mount_metrics[i], labels->str, stats);
	}
	append_misses(out, labels->str, value_at(stats, "reads.missed"));
	append_files(out, labels->str, value_at(stats, "waiting.files"));
	for (size_t i = 0; i < G_N_ELEMENTS(disk_metrics); i++) {
		append_heading(out, &disk_metrics[i]);
		for (size_t disk = 0; disk < json_array_size(disks); disk++) {
			g_autoptr(GString) own = g_string_new(labels->str);

			/* The number keeps disks apart for those who are not shown paths. */
			g_string_append_printf(own, ",disk=\"%zu\",", disk);
			append_label(own, "path", text_at(json_array_get(disks, disk), "path"));
			append_sample(out, &disk_metrics[i], own->str, json_array_get(disks, disk));
		}
	}
}
