#include "fs/control/actions.h"

#include <math.h>

#include "fs/base/figures.h"
#include "fs/base/text.h"
#include "fs/control/misses.h"

enum { SHOWN_ROWS = 5 };

static char *printable(const json_t *json, const char *path)
{
	return text_printable(text_at(json, path));
}

static struct words time_words(double seconds)
{
	struct words words;

	if (seconds < 120)
		g_snprintf(words.text, sizeof(words.text), "%.0f s", fmax(seconds, 0));
	else if (seconds < 2 * 3600)
		g_snprintf(words.text, sizeof(words.text), "%.0f min", seconds / 60);
	else if (seconds < 48 * 3600)
		g_snprintf(words.text, sizeof(words.text), "%.0f h", seconds / 3600);
	else
		g_snprintf(words.text, sizeof(words.text), "%.0f days", seconds / 86400);
	return words;
}

__attribute__((format(printf, 3, 4))) static void row(GString *out, const char *label,
						      const char *format, ...)
{
	va_list arguments;

	g_string_append_printf(out, "%-19s", label);
	va_start(arguments, format);
	g_string_append_vprintf(out, format, arguments);
	va_end(arguments);
	g_string_append_c(out, '\n');
}

static void headline(GString *out, const json_t *stats)
{
	g_autofree char *dataset = printable(stats, "dataset");
	double saved_s = number_at(stats, "waiting.saved_seconds");

	g_string_append_printf(
		out, "Waited %.1f s in this %s, and %s about %.1f s (an estimate).\n",
		number_at(stats, "waiting.seconds"), is_true_at(stats, "job") ? "job" : "mount",
		saved_s > -0.05 ? "saved" : "lost", fabs(saved_s));
	g_string_append_printf(out, "huddlefs%s%s, generation %.0f%s\n", *dataset ? " on " : "",
			       dataset, number_at(stats, "generation"),
			       is_true_at(stats, "paused") ? ", paused" : "");
}

/* Where the bytes came from, and what was waited for. */
static void reading_rows(GString *out, const json_t *stats)
{
	double from_store = number_at(stats, "reads.store_bytes");
	const json_t *missed = value_at(stats, "reads.missed");
	const json_t *folders = value_at(stats, "reads.folders");
	const json_t *files = value_at(stats, "waiting.files");

	row(out, "Served", "%.0f%% from the store (%s), %s from the dataset",
	    100 * share_of(from_store, from_store + number_at(stats, "reads.dataset_bytes")),
	    size_at(stats, "reads.store_bytes").text, size_at(stats, "reads.dataset_bytes").text);
	for (const struct miss_words *cause = miss_words; cause < miss_words + MISS_CAUSES; cause++)
		if (number_at(missed, cause->key) > 0)
			row(out, "", "%s %s", size_at(missed, cause->key).text, cause->text);
	row(out, "Dataset traffic", "%s, of which %s was filled in while it was idle",
	    size_at(stats, "dataset_device.traffic_bytes").text,
	    size_at(stats, "reads.filled_bytes").text);
	for (size_t i = 0; i < MIN(json_array_size(folders), SHOWN_ROWS); i++) {
		const json_t *folder = json_array_get(folders, i);
		g_autofree char *path = printable(folder, "path");
		double hit_bytes = number_at(folder, "store_bytes");
		double read_bytes = hit_bytes + number_at(folder, "dataset_bytes");

		row(out, i ? "" : "By folder", "%6.2f s  %3.0f%% of %8s from the store  %s",
		    number_at(folder, "seconds"), 100 * share_of(hit_bytes, read_bytes),
		    size_words(read_bytes).text, path);
	}
	for (size_t i = 0; i < MIN(json_array_size(files), SHOWN_ROWS); i++) {
		g_autofree char *path = printable(json_array_get(files, i), "path");

		row(out, i ? "" : "Waited most for", "%6.2f s  %s",
		    number_at(json_array_get(files, i), "seconds"), path);
	}
}

static void advice_rows(GString *out, const json_t *stats)
{
	const json_t *advice = value_at(stats, "advice");

	for (size_t i = 0; i < MAX(json_array_size(advice), 1); i++)
		row(out, i ? "" : "To do", "%s",
		    json_string_value(json_array_get(advice, i)) ?: "nothing");
}

static void store_rows(GString *out, const json_t *stats)
{
	double waiting_bytes = number_at(stats, "prefetch.fetched_bytes") -
			       number_at(stats, "prefetch.used_bytes") -
			       number_at(stats, "prefetch.wasted_bytes");

	row(out, "Redundancy", "%.2f, of at most %g", number_at(stats, "store.redundancy"),
	    number_at(stats, "settings.redundancy"));
	row(out, "Store", "%s, of at most %s; %.0f errors", size_at(stats, "store.bytes").text,
	    size_at(stats, "settings.max_size").text, number_at(stats, "store.errors"));
	if (number_at(stats, "store.kept_bytes") + number_at(stats, "store.unread_bytes") > 0)
		row(out, "", "%s kept as it was read, %s pinned, %s not read yet",
		    size_at(stats, "store.kept_bytes").text,
		    size_at(stats, "store.pinned_bytes").text,
		    size_at(stats, "store.unread_bytes").text);
	row(out, "Prefetch", "%s used, %s wasted, %s waiting",
	    size_at(stats, "prefetch.used_bytes").text,
	    size_at(stats, "prefetch.wasted_bytes").text, size_words(waiting_bytes).text);
	row(out, "Memory", "a budget of %s, of at most %s; %s held, %s fetched and lost",
	    size_at(stats, "memory.budget_bytes").text, size_at(stats, "settings.cache").text,
	    size_at(stats, "memory.held_bytes").text, size_at(stats, "prefetch.lost_bytes").text);
	row(out, "Recorded", "%.0f requirements, %.0f dropped; %s of scans left out",
	    number_at(stats, "recorded.requirements"), number_at(stats, "recorded.dropped"),
	    size_at(stats, "recorded.scan_bytes").text);
	if (number_at(stats, "generation") > 0)
		row(out, "EST", "%s, and %s in the dataset; it can rise where seeks fall",
		    size_at(stats, "layout.est").text, size_at(stats, "layout.est_before").text);
}

/* Each of these shows only when there is something to say. */
static void warning_rows(GString *out, const json_t *stats)
{
	const char *method = json_string_value(value_at(stats, "validation.method"));

	if (number_at(stats, "store.stale_bytes") + number_at(stats, "store.unchecked_bytes") > 0)
		row(out, "Not in use", "%s stale, %s to be checked",
		    size_at(stats, "store.stale_bytes").text,
		    size_at(stats, "store.unchecked_bytes").text);
	if (!g_strcmp0(method, "none") && !is_true_at(stats, "validation.needs_trust"))
		row(out, "Changes", "the dataset's times can hide one, so nothing is cached");
	if (!g_strcmp0(method, "size and mtime"))
		row(out, "Changes", "seen by size and mtime alone: the dataset has no ctime");
	if (!g_strcmp0(method, "content"))
		row(out, "Changes", "the dataset's times are fixed: each mount of it is compared");
	if (number_at(stats, "limits.lost_visits") > 0)
		row(out, "At a limit", "the history is full, and has lost its oldest %.0f visits",
		    number_at(stats, "limits.lost_visits"));
	if (number_at(stats, "limits.unconsidered_visits") > 0)
		row(out, "At a limit", "the optimizer left out %.0f visits for want of memory",
		    number_at(stats, "limits.unconsidered_visits"));
}

static void optimizer_rows(GString *out, const json_t *stats, double now_s)
{
	g_autofree char *reason = printable(stats, "optimizer.reason");
	g_autofree char *task = printable(stats, "task.name");
	g_autofree char *error = printable(stats, "last_command.error");
	double last_s = number_at(stats, "optimizer.last_at");
	double next_s = number_at(stats, "optimizer.next_at"),
	       total = number_at(stats, "task.total");

	if (number_at(stats, "generation") > 0)
		row(out, "Seeks/requirement", "%.1f instead of %.1f (an estimate)",
		    number_at(stats, "layout.seeks"), number_at(stats, "layout.seeks_before"));
	else
		g_string_append(out, "No layout yet.\n");
	if (last_s > 0)
		row(out, "Last optimization", "%s ago, %s: %s", time_words(now_s - last_s).text,
		    is_true_at(stats, "optimizer.rewrote") ? "rewrote" : "did not rewrite", reason);
	else
		row(out, "Last optimization", "none yet");
	if (is_true_at(stats, "optimizer.owed"))
		row(out, "Next optimization", "owed");
	else if (next_s > 0)
		row(out, "Next optimization",
		    "in %s or when readers go quiet, if there is anything new",
		    time_words(next_s - now_s).text);
	else
		row(out, "Next optimization", "on request");
	if (total > 0)
		row(out, "Now", "%s, %.0f%%", task, 100 * number_at(stats, "task.done") / total);
	else if (*task)
		row(out, "Now", "%s", task);
	if (*error)
		row(out, "Last command", "failed: %s", error);
}

static void device_rows(GString *out, const json_t *stats)
{
	const json_t *disk;
	size_t index;

	row(out, "Dataset disk", "%.2f ms, %s/s%s%s", number_at(stats, "dataset_device.latency_ms"),
	    size_at(stats, "dataset_device.bandwidth").text,
	    is_true_at(stats, "dataset_device.assumed") ? " (assumed)" : "",
	    is_true_at(stats, "dataset_device.kept") ? "; what is read is kept" : "");
	json_array_foreach(value_at(stats, "store.disks"), index, disk) {
		g_autofree char *path = printable(disk, "path");
		g_autofree char *health = printable(disk, "health");

		row(out, "Store disk", "%.2f ms, %s/s, %s; holds %s for %.0f%% of demand%s%s",
		    number_at(disk, "latency_ms"), size_at(disk, "bandwidth").text, health,
		    size_at(disk, "bytes").text, 100 * number_at(disk, "share"),
		    *path ? " at " : "", path);
	}
}

GString *summary_render(const json_t *stats, int64_t now_s)
{
	GString *out = g_string_new(NULL);

	headline(out, stats);
	g_string_append_c(out, '\n');
	optimizer_rows(out, stats, (double)now_s);
	g_string_append_c(out, '\n');
	reading_rows(out, stats);
	g_string_append_c(out, '\n');
	advice_rows(out, stats);
	g_string_append_c(out, '\n');
	store_rows(out, stats);
	warning_rows(out, stats);
	device_rows(out, stats);
	return out;
}
