#include "fs/control/summary.h"

#include <math.h>
#include <stdbool.h>

#include "fs/base/text.h"
#include "fs/control/misses.h"
#include "fs/options/options.h"

enum { SHOWN_FILES = 5 };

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

#define SIZE(stats, group, name) size_words(number(stats, group, name)).text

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
	double saved_s = number(stats, "waiting", "saved_seconds");

	g_string_append_printf(out,
			       "Waited %.1f s in this mount, and %s about %.1f s (an estimate).\n",
			       number(stats, "waiting", "seconds"),
			       saved_s > -0.05 ? "saved" : "lost", fabs(saved_s));
	g_string_append_printf(out, "huddlefs%s%s, generation %.0f%s\n\n", *dataset ? " on " : "",
			       dataset, number(stats, NULL, "generation"),
			       json_is_true(field(stats, NULL, "paused")) ? ", paused" : "");
}

static void served_rows(GString *out, const json_t *stats)
{
	const json_t *missed = field(stats, "reads", "missed");

	row(out, "Served", "%.0f%% from the store (%s), %s from the dataset",
	    share_from_store(stats), SIZE(stats, "reads", "store_bytes"),
	    SIZE(stats, "reads", "dataset_bytes"));
	for (const struct miss_words *cause = miss_words; cause < miss_words + MISS_CAUSES; cause++)
		if (number(missed, NULL, cause->key) > 0)
			row(out, "", "%s %s", SIZE(missed, NULL, cause->key), cause->text);
}

static void costly_rows(GString *out, const json_t *stats)
{
	const json_t *files = field(stats, "waiting", "files");

	for (size_t i = 0; i < MIN(json_array_size(files), SHOWN_FILES); i++) {
		g_autofree char *path = printable(json_array_get(files, i), NULL, "path");

		row(out, i ? "" : "Waited most for", "%.2f s  %s",
		    number(json_array_get(files, i), NULL, "seconds"), path);
	}
	g_string_append_c(out, '\n');
}

static void layout_rows(GString *out, const json_t *stats)
{
	if (number(stats, NULL, "generation") == 0) {
		g_string_append(out, "No layout yet: it is made when readers go quiet, or if you "
				     "write 'optimize' here.\n\n");
		return;
	}
	row(out, "Seeks/requirement", "%.1f instead of %.1f (an estimate)",
	    number(stats, "layout", "seeks"), number(stats, "layout", "seeks_before"));
	row(out, "EST", "%s instead of %s", SIZE(stats, "layout", "est"),
	    SIZE(stats, "layout", "est_before"));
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
	if (number(stats, "store", "kept_bytes") + number(stats, "store", "unread_bytes") > 0)
		row(out, "", "%s kept as it was read, %s pinned, %s not read yet",
		    SIZE(stats, "store", "kept_bytes"), SIZE(stats, "store", "pinned_bytes"),
		    SIZE(stats, "store", "unread_bytes"));
	row(out, "Prefetch", "%s used, %s wasted, %s waiting",
	    SIZE(stats, "prefetch", "used_bytes"), SIZE(stats, "prefetch", "wasted_bytes"),
	    size_words(waiting_bytes).text);
	row(out, "Recorded", "%.0f requirements, %.0f dropped; %s of scans left out",
	    number(stats, "recorded", "requirements"), number(stats, "recorded", "dropped"),
	    SIZE(stats, "recorded", "scan_bytes"));
}

static void validation_rows(GString *out, const json_t *stats)
{
	const char *method = json_string_value(field(stats, "validation", "method"));

	if (json_is_true(field(stats, NULL, "dataset_away")))
		row(out, "Dataset", "not mounted; waiting for it");
	if (json_is_true(field(stats, NULL, "state_on_share")))
		row(out, "State", REMOTE_STATE_ADVICE);
	if (number(stats, "store", "stale_bytes") + number(stats, "store", "unchecked_bytes") > 0)
		row(out, "Not in use", "%s stale, %s to be checked",
		    SIZE(stats, "store", "stale_bytes"), SIZE(stats, "store", "unchecked_bytes"));
	if (json_is_true(field(stats, "validation", "needs_trust")))
		row(out, "Changes", TRUST_ADVICE);
	else if (!g_strcmp0(method, "none"))
		row(out, "Changes", "the dataset's times can hide one, so nothing is cached");
	if (!g_strcmp0(method, "size and mtime"))
		row(out, "Changes", "seen by size and mtime alone: the dataset has no ctime");
	if (!g_strcmp0(method, "content"))
		row(out, "Changes", "the dataset's times are fixed: each mount of it is compared");
}

static void limit_rows(GString *out, const json_t *stats)
{
	if (number(stats, "limits", "lost_visits") > 0)
		row(out, "At a limit", "the history is full, and has lost its oldest %.0f visits",
		    number(stats, "limits", "lost_visits"));
	if (number(stats, "limits", "unconsidered_visits") > 0)
		row(out, "At a limit", "the optimizer left out %.0f visits; see optimizer_memory",
		    number(stats, "limits", "unconsidered_visits"));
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
		row(out, "Last optimization", "%s ago, %s: %s", time_words(now_s - last_s).text,
		    json_is_true(field(stats, "optimizer", "rewrote")) ? "rewrote"
								       : "did not rewrite",
		    reason);
	else
		row(out, "Last optimization", "none yet");
	if (next_s > 0)
		row(out, "Next optimization",
		    "in %s or when readers go quiet, if there is anything new",
		    time_words(next_s - now_s).text);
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

	row(out, "Dataset disk", "%.2f ms, %s/s%s%s", number(stats, "dataset_device", "latency_ms"),
	    SIZE(stats, "dataset_device", "bandwidth"),
	    json_is_true(field(stats, "dataset_device", "assumed")) ? " (assumed)" : "",
	    json_is_true(field(stats, "dataset_device", "kept")) ? "; what is read is kept" : "");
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
	served_rows(out, stats);
	costly_rows(out, stats);
	layout_rows(out, stats);
	traffic_rows(out, stats);
	validation_rows(out, stats);
	limit_rows(out, stats);
	g_string_append_c(out, '\n');
	optimizer_rows(out, stats, (double)now_s);
	g_string_append_c(out, '\n');
	device_rows(out, stats);
	return out;
}
