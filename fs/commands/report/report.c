/* huddlectl report: one page that needs no other file, no script and no network. */
#include <errno.h>
#include <math.h>

#include "fs/base/figures.h"
#include "fs/base/text.h"
#include "fs/commands/commands.h"
#include "fs/commands/daemon.h"
#include "fs/commands/lease.h"
#include "fs/commands/output.h"
#include "fs/commands/report/page.h"
#include "fs/control/misses.h"

static const char head[] =
	"<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n"
	"<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
	"<meta http-equiv=\"Content-Security-Policy\"\n"
	" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
	"<title>huddlefs report</title>\n<style>\n"
	":root { color-scheme: light dark; --page: #f3f4f6; --card: #fff; --ink: #1b2330;\n"
	" --faint: #5c6675; --track: #eceef2; --before: #6b7585; --after: #1767d2; --copy: #e8820c "
	"}\n"
	"@media (prefers-color-scheme: dark) { :root { --page: #12161c; --card: #1c222b;\n"
	" --ink: #e6e9ee; --faint: #9aa4b2; --track: #2a323e; --before: #9aa4b2; --after: #5aa2ff "
	"} }\n"
	"body { font: 14px/1.4 system-ui, sans-serif; max-width: 1112px; margin: 20px auto;\n"
	" padding: 0 16px; background: var(--page); color: var(--ink) }\n"
	"h1 { font-size: 22px; margin: 0; overflow-wrap: anywhere }\n"
	"h2 { font-size: 15px; margin: 0 }\n"
	"p { margin: 2px 0 10px; color: var(--faint); font-size: 12px }\n"
	".note { padding: 24px; text-align: center; font-size: 14px }\n"
	"section, .tile { background: var(--card); border-radius: 8px; padding: 12px 16px;\n"
	" margin-top: 12px; min-width: 0 }\n"
	".row { display: flex; flex-wrap: wrap; gap: 0 12px; align-items: stretch }\n"
	".row > section { flex: 1 1 440px }\n"
	".tile { flex: 1 1 130px; color: var(--faint); font-size: 12px }\n"
	".tile b { display: block; font-size: 16px; color: var(--ink); white-space: nowrap }\n"
	"ul { margin: 4px 0 0; padding-left: 18px }\n"
	"svg { display: block; width: 100% }\n"
	"text { font-size: 11px; fill: var(--faint) }\n"
	"text.small { font-size: 9px }\n"
	"text.strong { fill: var(--ink); font-weight: 600; stroke: var(--card); stroke-width: 4;\n"
	" paint-order: stroke }\n"
	"i { display: inline-block; width: 9px; height: 9px; margin: 0 4px 0 8px }\n"
	".track { fill: var(--track) }\n"
	".before { fill: var(--before); background: var(--before) }\n"
	".after { fill: var(--after); background: var(--after) }\n"
	".copy { fill: var(--copy); background: var(--copy) }\n"
	".grid { stroke: var(--track) }\n"
	".bound { stroke: var(--faint); stroke-dasharray: 3 3 }\n"
	".curve { fill: none; stroke: var(--after); stroke-width: 2 }\n"
	"table { width: 100%; border-collapse: collapse; font-size: 12px }\n"
	"th { color: var(--faint); font-weight: normal }\n"
	"th, td { padding: 2px 0 2px 12px; text-align: right; white-space: nowrap }\n"
	"tr > :first-child { padding-left: 0; text-align: left; white-space: pre-wrap;\n"
	" overflow-wrap: anywhere }\n"
	"tr > :last-child { width: 100px }\n"
	"td svg { width: 100px; height: 9px }\n"
	"</style>\n</head>\n<body>\n";

static void add_heading(GString *page, const json_t *stats)
{
	g_autoptr(GDateTime) now = g_date_time_new_now_local();
	g_autofree char *date = g_date_time_format(now, "%F %R %Z");

	page_add(page, "<h1>huddlefs on ");
	page_text(page, text_at(stats, "dataset"));
	page_add(page, "</h1>\n<p>Generation %.0f, %.0f requirements laid out. Reported ",
		 number_at(stats, "generation"), number_at(stats, "layout.requirements"));
	page_text(page, date);
	if (*text_at(stats, "optimizer.reason")) {
		page_add(page, ". Last optimization: ");
		page_text(page, text_at(stats, "optimizer.reason"));
	}
	page_add(page, "</p>\n");
}

static void add_tiles(GString *page, const json_t *stats)
{
	double saved_s = number_at(stats, "waiting.saved_seconds");
	double from_store = number_at(stats, "reads.store_bytes");
	double read = from_store + number_at(stats, "reads.dataset_bytes");

	page_add(page, "<div class=\"row\">\n");
	page_add(page, "<div class=\"tile\"><b>%.1f s %s</b>an estimate; %.1f s waited</div>\n",
		 fabs(saved_s), saved_s > -0.05 ? "saved" : "lost",
		 number_at(stats, "waiting.seconds"));
	page_add(page,
		 "<div class=\"tile\"><b>%.1f &rarr; %.1f</b>seeks for each requirement</div>\n",
		 number_at(stats, "layout.seeks_before"), number_at(stats, "layout.seeks"));
	page_add(page, "<div class=\"tile\"><b>%.0f%%</b>of %s from the store</div>\n",
		 100 * share_of(from_store, read), size_words(read).text);
	page_add(page, "<div class=\"tile\"><b>%s</b>dataset traffic, %s for filling</div>\n",
		 size_at(stats, "dataset_device.traffic_bytes").text,
		 size_at(stats, "reads.filled_bytes").text);
	page_add(page, "<div class=\"tile\"><b>%s</b>stored, redundancy %.2f of %g</div>\n",
		 size_at(stats, "store.bytes").text, number_at(stats, "store.redundancy"),
		 number_at(stats, "settings.redundancy"));
	page_add(page, "</div>\n");
}

static void add_advice(GString *page, const json_t *advice)
{
	const json_t *sentence;
	size_t i;

	page_add(page, "<section>\n<h2>What to do next</h2>\n<ul>\n");
	json_array_foreach(advice, i, sentence) {
		page_add(page, "<li>");
		page_text(page, json_string_value(sentence) ?: "");
		page_add(page, "</li>\n");
	}
	page_add(page, "%s</ul>\n</section>\n",
		 json_array_size(advice) ? "" : "<li>nothing</li>\n");
}

/* Fills a section, and closes it. A row's cells begin with its path, and end with a bar for its
 * `key` against the largest. */
static void add_table(GString *page, const json_t *rows, const char *headings, const char *key,
		      struct words (*in_words)(double value),
		      void (*add_cells)(GString *page, const json_t *row))
{
	const json_t *row;
	double most = 0;
	size_t i;

	json_array_foreach(rows, i, row)
		most = fmax(most, number_at(row, key));
	page_add(page, "<table>\n<tr>%s<th></th></tr>\n", headings);
	json_array_foreach(rows, i, row) {
		page_add(page, "<tr><td>");
		page_text(page, text_at(row, "path"));
		page_add(page, "</td>");
		if (add_cells)
			add_cells(page, row);
		page_add(page,
			 "<td>%s</td><td><svg><rect class=\"track\" width=\"100\" height=\"9\"/>"
			 "<rect class=\"after\" width=\"%.1f\" height=\"9\"/></svg></td></tr>\n",
			 in_words(number_at(row, key)).text,
			 100 * share_of(number_at(row, key), most));
	}
	page_add(page, "</table>\n</section>\n");
}

static void add_file_cells(GString *page, const json_t *file)
{
	page_add(page, "<td>%s</td>", size_at(file, "size").text);
}

static void add_disk_cells(GString *page, const json_t *disk)
{
	page_add(page, "<td>");
	page_text(page, text_at(disk, "health"));
	page_add(page, "</td><td>%s</td><td>%.0f%%</td>", size_at(disk, "bytes").text,
		 100 * number_at(disk, "share"));
}

static struct words seconds_words(double seconds)
{
	struct words words;

	g_snprintf(words.text, sizeof(words.text), "%.2f s", seconds);
	return words;
}

static void add_folder_cells(GString *page, const json_t *folder)
{
	double from_store = number_at(folder, "store_bytes");
	double read = from_store + number_at(folder, "dataset_bytes");

	page_add(page, "<td>%s</td><td>%.0f%%</td>", size_words(read).text,
		 100 * share_of(from_store, read));
}

static void add_folders(GString *page, const json_t *folders)
{
	if (page_section(page, "Hits by folder",
			 "What programs read, and how long they waited for it.",
			 json_array_size(folders) ? NULL : "Nothing has been read yet."))
		add_table(page, folders,
			  "<th>Folder</th><th>Read</th><th>From the store</th><th>Waited</th>",
			  "seconds", seconds_words, add_folder_cells);
}

static void add_misses(GString *page, const json_t *stats)
{
	const json_t *costly = value_at(stats, "waiting.files"),
		     *missed = value_at(stats, "reads.missed");
	json_auto_t *misses = json_array();

	for (size_t i = 0; i < MISS_CAUSES; i++)
		json_array_append_new(misses,
				      json_pack("{ss sf}", "path", miss_words[i].text, "bytes",
						number_at(missed, miss_words[i].key)));
	if (page_section(page, "Files that cost most", "By the waiting that was measured.",
			 json_array_size(costly) ? NULL : "No file has been waited for."))
		add_table(page, costly, "<th>File</th><th>Waited</th>", "seconds", seconds_words,
			  NULL);
	page_section(page, "Why the dataset served", "The bytes that did not come from the store.",
		     NULL);
	add_table(page, misses, "<th>They</th><th>Bytes</th>", "bytes", size_words, NULL);
}

static void add_load(GString *page, const json_t *stats, const json_t *hot)
{
	if (page_section(page, "Hottest files",
			 "By the bytes read in the history, where older reads count less.",
			 json_array_size(hot) ? NULL : "No file is laid out yet."))
		add_table(page, hot, "<th>File</th><th>Size</th><th>Read</th>", "read_bytes",
			  size_words, add_file_cells);
	page_section(page, "Load on each disk",
		     "Its share of the demand, and what it has read since the mount.", NULL);
	add_table(page, value_at(stats, "store.disks"),
		  "<th>Folder</th><th>Health</th><th>Holds</th><th>Share</th><th>Read</th>",
		  "bytes_read", size_words, add_disk_cells);
}

static void add_figures(GString *page, const json_t *stats)
{
	page_section(page, "Other figures",
		     "EST is the weighted sum of spans. The layout is chosen for less waiting, so "
		     "EST can rise where seeks fall.",
		     NULL);
	page_add(page,
		 "<table>\n<tr><td>EST in the dataset</td><td>%s</td></tr>\n"
		 "<tr><td>EST in the store</td><td>%s</td></tr>\n"
		 "<tr><td>Fetched ahead</td><td>%s</td></tr>\n"
		 "<tr><td>Of that, used</td><td>%s</td></tr>\n</table>\n</section>\n",
		 size_at(stats, "layout.est_before").text, size_at(stats, "layout.est").text,
		 size_at(stats, "prefetch.fetched_bytes").text,
		 size_at(stats, "prefetch.used_bytes").text);
}

static int report(const char *mountpoint, const char *output, bool quick, struct failure *why)
{
	json_auto_t *stats = NULL, *layout = NULL;
	struct failure no_preview = { "Left out by --quick." };
	int preview_error =
		quick ? -ENODATA : daemon_command(mountpoint, "preview", NULL, &no_preview);

	/* The other charts are worth having even if the preview fails. */
	if (preview_error == -EINTR)
		return fail(why, preview_error, "the report was cancelled");
	int error = daemon_read_json(mountpoint, "stats.json", &stats, why)
			    ?: daemon_read_json(mountpoint, "layout.json", &layout, why);

	if (error)
		return error;
	g_autoptr(GString) page = g_string_new(head);

	add_heading(page, stats);
	add_tiles(page, stats);
	add_advice(page, value_at(stats, "advice"));
	page_add(page, "<div class=\"row\">\n");
	chart_gain(page, preview_error ? NULL : value_at(stats, "preview"),
		   number_at(stats, "settings.redundancy"),
		   preview_error ? no_preview.message : "Nothing has been recorded yet.");
	add_folders(page, value_at(stats, "reads.folders"));
	page_add(page, "</div>\n");
	chart_requirements(page, layout);
	page_add(page, "<div class=\"row\">\n");
	add_misses(page, stats);
	add_load(page, stats, value_at(layout, "files"));
	chart_spans(page, layout);
	add_figures(page, stats);
	page_add(page, "</div>\n");
	page_add(page, "</body>\n</html>\n");
	return output_write(output, page, why);
}

int command_report(int argc, char **argv)
{
	const char *output = NULL, *quick = NULL;
	const struct usage_option options[] = {
		OUTPUT_OPTION(&output),
		{ "quick", 0, NULL, "leave out the gain, which runs the optimizer",
		  .value = &quick },
		{ 0 },
	};
	const struct usage usage = {
		.operands = "MOUNTPOINT",
		.description =
			"Draw what huddlefs has saved, and how, as one self-contained HTML page.\n",
		.options = options,
	};
	const char *mountpoint = lease_parse(&usage, USE_STATE, argc, argv)[0];
	struct failure why;

	return daemon_exit_status(report(mountpoint, output, quick, &why), &why);
}
