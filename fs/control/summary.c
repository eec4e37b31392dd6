#include "fs/control/summary.h"

#include <math.h>
#include <stdbool.h>

#include "fs/base/text.h"

struct words {
	char text[48];
};

static json_t *field(const json_t *stats, const char *group, const char *name)
{
	return json_object_get(group ? json_object_get(stats, group) : stats, name);
}

static double number(const json_t *stats, const char *group, const char *name)
{
	return json_number_value(field(stats, group, name));
}

static char *printable(const json_t *stats, const char *group, const char *name)
{
	return text_printable(json_string_value(field(stats, group, name)) ?: "");
}

static struct words size_in_words(double bytes)
{
	static const char *const units[] = { "B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB" };
	struct words words;
	size_t unit = 0;

	for (; bytes >= 1000 && unit + 1 < G_N_ELEMENTS(units); unit++)
		bytes /= 1024;
	g_snprintf(words.text, sizeof(words.text), "%.*f %s", unit && bytes < 100, bytes,
		   units[unit]);
	return words;
}

static struct words time_in_words(double seconds)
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

#define SIZE(stats, group, name) size_in_words(number(stats, group, name)).text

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

static double share_from_store(const json_t *stats)
{
	double store = number(stats, "reads", "store_bytes");

	return store > 0 ? 100 * store / (store + number(stats, "reads", "dataset_bytes")) : 0;
}

static void headline(GString *out, const json_t *stats)
{
	g_autofree char *dataset = printable(stats, NULL, "dataset");
	double seeks = number(stats, "layout", "seeks");

	g_string_append_printf(out, "huddlefs%s%s, generation %.0f%s\n", *dataset ? " on " : "",
			       dataset, number(stats, NULL, "generation"),
			       json_is_true(field(stats, NULL, "paused")) ? ", paused" : "");
	if (seeks > 0)
		g_string_append_printf(out,
				       "Seeks for a requirement are %.1f instead of %.1f; the "
				       "store served %.0f%% of reads.\n\n",
				       seeks, number(stats, "layout", "seeks_before"),
				       share_from_store(stats));
	else
		g_string_append(out, "No layout yet: run your programs, then wait or write "
				     "'optimize' here.\n\n");
}

static void layout_rows(GString *out, const json_t *stats)
{
	if (number(stats, NULL, "generation") == 0)
		return;
	row(out, "", "%-12s%s", "before", "after");
	row(out, "EST", "%-12s%s", SIZE(stats, "layout", "est_before"),
	    SIZE(stats, "layout", "est"));
	row(out, "Seeks/requirement", "%-12.1f%.1f\n", number(stats, "layout", "seeks_before"),
	    number(stats, "layout", "seeks"));
}

static void traffic_rows(GString *out, const json_t *stats)
{
	double waiting_bytes = number(stats, "prefetch", "fetched_bytes") -
			       number(stats, "prefetch", "used_bytes") -
			       number(stats, "prefetch", "wasted_bytes");

	row(out, "Redundancy", "%.2f, of at most %g", number(stats, "store", "redundancy"),
	    number(stats, "settings", "redundancy"));
	row(out, "Store", "%s, of at most %s; %.0f errors", SIZE(stats, "store", "bytes"),
	    SIZE(stats, "settings", "max_size"), number(stats, "store", "errors"));
	row(out, "Served", "%.0f%% from the store (%s), %s from the dataset",
	    share_from_store(stats), SIZE(stats, "reads", "store_bytes"),
	    SIZE(stats, "reads", "dataset_bytes"));
	row(out, "Prefetch", "%s used, %s wasted, %s waiting",
	    SIZE(stats, "prefetch", "used_bytes"), SIZE(stats, "prefetch", "wasted_bytes"),
	    size_in_words(waiting_bytes).text);
	row(out, "Recorded", "%.0f requirements, %.0f dropped; %s of scans left out",
	    number(stats, "recorded", "requirements"), number(stats, "recorded", "dropped"),
	    SIZE(stats, "recorded", "scan_bytes"));
}

static void validation_rows(GString *out, const json_t *stats)
{
	const char *method = json_string_value(field(stats, "validation", "method"));

	if (json_is_true(field(stats, NULL, "dataset_away")))
		row(out, "Dataset", "not mounted; waiting for it");
	if (number(stats, "store", "stale_bytes") + number(stats, "store", "unchecked_bytes") > 0)
		row(out, "Not in use", "%s stale, %s to be checked",
		    SIZE(stats, "store", "stale_bytes"), SIZE(stats, "store", "unchecked_bytes"));
	if (!g_strcmp0(method, "size and mtime"))
		row(out, "Changes", "seen by size and mtime alone: the dataset has no ctime");
	if (!g_strcmp0(method, "content"))
		row(out, "Changes", "the dataset's times are fixed: each mount of it is compared");
}

static void optimizer_rows(GString *out, const json_t *stats, double now_s)
{
	g_autofree char *reason = printable(stats, "optimizer", "reason");
	g_autofree char *task = printable(stats, "task", "name");
	g_autofree char *error = printable(stats, "last_command", "error");
	double last_s = number(stats, "optimizer", "last_at");
	double next_s = number(stats, "optimizer", "next_at"),
	       total = number(stats, "task", "total");

	if (last_s > 0)
		row(out, "Last optimization", "%s ago, %s: %s", time_in_words(now_s - last_s).text,
		    json_is_true(field(stats, "optimizer", "rewrote")) ? "rewrote"
								       : "did not rewrite",
		    reason);
	else
		row(out, "Last optimization", "none yet");
	if (next_s > 0)
		row(out, "Next optimization", "in %s, if there is anything new",
		    time_in_words(next_s - now_s).text);
	else
		row(out, "Next optimization", "on request");
	if (total > 0)
		row(out, "Now", "%s, %.0f%%", task, 100 * number(stats, "task", "done") / total);
	else if (*task)
		row(out, "Now", "%s", task);
	if (*error)
		row(out, "Last command", "failed: %s", error);
}

static void device_rows(GString *out, const json_t *stats)
{
	const json_t *disk;
	size_t index;

	row(out, "Dataset disk", "%.2f ms, %s/s", number(stats, "dataset_device", "latency_ms"),
	    SIZE(stats, "dataset_device", "bandwidth"));
	json_array_foreach(field(stats, "store", "disks"), index, disk) {
		g_autofree char *path = printable(disk, NULL, "path");
		g_autofree char *health = printable(disk, NULL, "health");

		row(out, "Store disk", "%.2f ms, %s/s, %s; holds %s for %.0f%% of demand%s%s",
		    number(disk, NULL, "latency_ms"), SIZE(disk, NULL, "bandwidth"), health,
		    SIZE(disk, NULL, "bytes"), 100 * number(disk, NULL, "share"),
		    *path ? " at " : "", path);
	}
}

GString *summary_render(const json_t *stats, int64_t now_s)
{
	GString *out = g_string_new(NULL);

	headline(out, stats);
	layout_rows(out, stats);
	traffic_rows(out, stats);
	validation_rows(out, stats);
	g_string_append_c(out, '\n');
	optimizer_rows(out, stats, (double)now_s);
	g_string_append_c(out, '\n');
	device_rows(out, stats);
	return out;
}
