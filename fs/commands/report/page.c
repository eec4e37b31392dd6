#include "fs/commands/report/page.h"

#include <math.h>

#include "fs/base/figures.h"
#include "fs/base/text.h"

void page_add(GString *page, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	g_string_append_vprintf(page, format, arguments);
	va_end(arguments);
}

void page_text(GString *page, const char *text)
{
	g_autofree char *printable = text_printable(text);
	g_autofree char *escaped = g_markup_escape_text(printable, -1);

	g_string_append(page, escaped);
}

bool page_section(GString *page, const char *title, const char *explanation, const char *why_empty)
{
	page_add(page, "<section>\n<h2>%s</h2>\n<p>%s</p>\n", title, explanation);
	if (!why_empty)
		return true;
	page_add(page, "<p class=\"note\">");
	page_text(page, why_empty);
	page_add(page, "</p>\n</section>\n");
	return false;
}

#define NO_LAYOUT "There is no layout yet. Read through the mount, then run huddlectl optimize."
#define LEGEND "<i class=\"before\"></i>dataset <i class=\"after\"></i>store"

/* Sizes are in the SVGs' own units, which are pixels on a wide screen. */
enum { MAP_WIDTH = 1080, MAP_TOP = 22, ROW_HEIGHT = 11, MARK_HEIGHT = 9, MARK_MIN_WIDTH = 2 };
enum { TRACK_WIDTH = 480, DATASET_LEFT = 88, STORE_LEFT = MAP_WIDTH - TRACK_WIDTH };
enum {
	PLOT_WIDTH = 510,
	PLOT_HEIGHT = 200,
	PLOT_LEFT = 46,
	PLOT_RIGHT = 486,
	PLOT_TOP = 20,
	PLOT_BOTTOM = 164
};
enum { GRID_LINES = 4, MAX_SPAN_CLASSES = 64, MAX_SPAN_LABELS = 7 };

enum mark { MARK_NONE, MARK_DATASET, MARK_STORE, MARK_COPY };

static const char *const mark_classes[] = { "", "before", "after", "copy" };

static void open_svg(GString *page, int width, int height, const char *label)
{
	page_add(page, "<svg viewBox=\"0 0 %d %d\" role=\"img\" aria-label=\"%s\">\n", width,
		 height, label);
}

static void add_label(GString *page, double x, double y, const char *anchor, const char *text)
{
	page_add(page, "<text x=\"%.1f\" y=\"%.1f\" text-anchor=\"%s\">%s</text>\n", x, y, anchor,
		 text);
}

static double number_in(const json_t *array, size_t index)
{
	return json_number_value(json_array_get(array, index));
}

static int track_column(double offset_bytes, double whole_bytes)
{
	return (int)CLAMP(share_of(offset_bytes, whole_bytes) * TRACK_WIDTH, 0, TRACK_WIDTH);
}

/* Ranges become columns first, so that the page's size does not depend on their number. */
static void draw_track(GString *page, int left, int top, const json_t *ranges, double whole_bytes,
		       enum mark plain)
{
	enum mark columns[TRACK_WIDTH] = { MARK_NONE };

	for (size_t i = 0; i < json_array_size(ranges); i++) {
		const json_t *range = json_array_get(ranges, i);
		enum mark mark = json_is_true(json_array_get(range, 2)) ? MARK_COPY : plain;
		int begin = MIN(track_column(number_in(range, 0), whole_bytes),
				TRACK_WIDTH - MARK_MIN_WIDTH);
		int end = track_column(number_in(range, 0) + number_in(range, 1), whole_bytes);

		for (int x = begin; x < MAX(end, begin + MARK_MIN_WIDTH); x++)
			columns[x] = MAX(columns[x], mark);
	}
	page_add(page, "<rect class=\"track\" x=\"%d\" y=\"%d\" width=\"%d\" height=\"%d\"/>", left,
		 top, TRACK_WIDTH, MARK_HEIGHT);
	for (int begin = 0, end = 0; begin < TRACK_WIDTH; begin = end) {
		while (end < TRACK_WIDTH && columns[end] == columns[begin])
			end++;
		if (columns[begin])
			page_add(
				page,
				"<rect class=\"%s\" x=\"%d\" y=\"%d\" width=\"%d\" height=\"%d\"/>",
				mark_classes[columns[begin]], left + begin, top, end - begin,
				MARK_HEIGHT);
	}
}

static void draw_track_heading(GString *page, int left, const char *title, double whole_bytes)
{
	page_add(page, "<text class=\"strong\" x=\"%d\" y=\"12\">%s</text>\n", left, title);
	add_label(page, left + TRACK_WIDTH, 12, "end", size_words(whole_bytes).text);
}

void chart_requirements(GString *page, const json_t *layout)
{
	const json_t *requirements = value_at(layout, "requirements");
	double dataset_bytes = number_at(layout, "dataset_bytes");
	double store_bytes = number_at(layout, "store_bytes");
	int count = (int)json_array_size(requirements);

	if (!page_section(page, "Where the hottest requirements lie",
			  "A row is data that is read together; every gap in it is a seek. " LEGEND
			  " <i class=\"copy\"></i>store, one of several copies",
			  count ? NULL : NO_LAYOUT))
		return;
	open_svg(page, MAP_WIDTH, MAP_TOP + count * ROW_HEIGHT,
		 "Requirements in the dataset and in the store");
	draw_track_heading(page, DATASET_LEFT, "Dataset, files end to end", dataset_bytes);
	draw_track_heading(page, STORE_LEFT, "Store, segments end to end", store_bytes);
	for (int i = 0; i < count; i++) {
		const json_t *requirement = json_array_get(requirements, (size_t)i);
		const json_t *before = value_at(requirement, "dataset");
		const json_t *after = value_at(requirement, "store");
		int top = MAP_TOP + i * ROW_HEIGHT;

		page_add(page,
			 "<g><title>Weight %.3g. Ranges: %zu in the dataset, %zu in the "
			 "store.</title>",
			 number_at(requirement, "weight"), json_array_size(before),
			 json_array_size(after));
		page_add(page,
			 "<text class=\"small\" x=\"%d\" y=\"%d\" text-anchor=\"end\">%s</text>",
			 DATASET_LEFT - 10, top + MARK_HEIGHT - 1,
			 size_at(requirement, "bytes").text);
		draw_track(page, DATASET_LEFT, top, before, dataset_bytes, MARK_DATASET);
		draw_track(page, STORE_LEFT, top, after, store_bytes, MARK_STORE);
		page_add(page, "</g>\n");
	}
	page_add(page, "</svg>\n</section>\n");
}

/* A vertical axis in percent, with round steps. */
struct axis {
	double low, high;
};

static double axis_y(const struct axis *axis, double percent)
{
	return PLOT_BOTTOM -
	       (percent - axis->low) / (axis->high - axis->low) * (PLOT_BOTTOM - PLOT_TOP);
}

static struct axis draw_axis(GString *page, double least, double most, const char *x_title)
{
	double rough = fmax(most - least, GRID_LINES) / GRID_LINES;
	double power = pow(10, floor(log10(rough)));
	double step = power * (rough <= power	    ? 1
			       : rough <= 2 * power ? 2
			       : rough <= 5 * power ? 5
						    : 10);
	struct axis axis = { floor(least / step) * step, fmax(ceil(most / step), 1) * step };

	for (int i = 0; i <= GRID_LINES + 2 && axis.low + i * step <= axis.high; i++) {
		double y = axis_y(&axis, axis.low + i * step);
		g_autofree char *label = g_strdup_printf("%.0f%%", axis.low + i * step);

		page_add(page, "<path class=\"grid\" d=\"M%d %.1fH%d\"/>", PLOT_LEFT, y,
			 PLOT_RIGHT);
		add_label(page, PLOT_LEFT - 8, y + 4, "end", label);
	}
	add_label(page, (PLOT_LEFT + PLOT_RIGHT) / 2.0, PLOT_HEIGHT - 3, "middle", x_title);
	return axis;
}

/* Returns the share of each class in percent, and widens [*first, *end) to those in use. */
static void read_histogram(const json_t *counts, double *percents, int *first, int *end)
{
	double total = 0;

	for (size_t i = 0; i < MAX_SPAN_CLASSES; i++)
		total += fmax(number_in(counts, i), 0);
	for (int i = 0; i < MAX_SPAN_CLASSES; i++) {
		percents[i] = 100 * share_of(fmax(number_in(counts, (size_t)i), 0), total);
		if (percents[i] > 0) {
			*first = MIN(*first, i);
			*end = MAX(*end, i + 1);
		}
	}
}

static void draw_span_bar(GString *page, const struct axis *axis, enum mark mark, double left,
			  double width, double percent)
{
	page_add(page,
		 "<rect class=\"%s\" x=\"%.1f\" y=\"%.1f\" width=\"%.1f\" height=\"%.1f\">"
		 "<title>%.1f%%</title></rect>",
		 mark_classes[mark], left, axis_y(axis, percent), width,
		 PLOT_BOTTOM - axis_y(axis, percent), percent);
}

void chart_spans(GString *page, const json_t *layout)
{
	double before[MAX_SPAN_CLASSES], after[MAX_SPAN_CLASSES], most = 0;
	int first = MAX_SPAN_CLASSES, end = 0;

	read_histogram(value_at(layout, "spans.before"), before, &first, &end);
	read_histogram(value_at(layout, "spans.after"), after, &first, &end);
	if (!page_section(page, "Spans before and after",
			  "Requirements by the distance from first byte to last. " LEGEND,
			  first < end ? NULL : NO_LAYOUT))
		return;
	double width = (double)(PLOT_RIGHT - PLOT_LEFT) / (end - first);
	int label_every = (end - first) / MAX_SPAN_LABELS + 1;

	for (int i = first; i < end; i++)
		most = fmax(most, fmax(before[i], after[i]));
	open_svg(page, PLOT_WIDTH, PLOT_HEIGHT, "Distribution of spans");
	struct axis axis = draw_axis(page, 0, most, "span");

	for (int i = first; i <= end; i++) {
		double left = PLOT_LEFT + (i - first) * width;

		if ((i - first) % label_every == 0)
			add_label(page, left, PLOT_BOTTOM + 16, "middle", size_words(exp2(i)).text);
		if (i == end)
			break;
		draw_span_bar(page, &axis, MARK_DATASET, left + 0.1 * width, 0.4 * width,
			      before[i]);
		draw_span_bar(page, &axis, MARK_STORE, left + 0.5 * width, 0.4 * width, after[i]);
	}
	page_add(page, "</svg>\n</section>\n");
}

/* Logarithmic, since the steps that matter are near 1. */
static double redundancy_x(double redundancy, double most)
{
	return PLOT_LEFT + 20 +
	       share_of(log(fmax(redundancy, 1)), log(most)) * (PLOT_RIGHT - PLOT_LEFT - 40);
}

void chart_gain(GString *page, const json_t *preview, double bound, const char *why_missing)
{
	double least = 0, most = 0, most_redundancy = 1;
	const json_t *row;
	size_t i;

	if (!page_section(page, "Waiting saved, by redundancy",
			  "Modelled, against the bare dataset. The dashed line is the bound.",
			  json_array_size(preview) ? NULL : why_missing))
		return;
	json_array_foreach(preview, i, row) {
		least = fmin(least, 100 * number_at(row, "gain"));
		most = fmax(most, 100 * number_at(row, "gain"));
		most_redundancy = fmax(most_redundancy, number_at(row, "redundancy"));
	}
	open_svg(page, PLOT_WIDTH, PLOT_HEIGHT, "Waiting saved, by redundancy");
	struct axis axis = draw_axis(page, least, most, "redundancy");
	g_autoptr(GString) points = g_string_new(NULL); /* drawn after the line, and so over it */

	if (bound >= 1 && bound <= most_redundancy)
		page_add(page, "<path class=\"bound\" d=\"M%.1f %dV%d\"/>",
			 redundancy_x(bound, most_redundancy), PLOT_TOP, PLOT_BOTTOM);
	page_add(page, "<polyline class=\"curve\" points=\"");
	json_array_foreach(preview, i, row) {
		g_autofree char *label = g_strdup_printf("%.3g", number_at(row, "redundancy"));
		double gain = 100 * number_at(row, "gain"), y = axis_y(&axis, gain);
		double x = redundancy_x(number_at(row, "redundancy"), most_redundancy);

		page_add(page, "%.1f,%.1f ", x, y);
		page_add(points,
			 "<circle class=\"after\" cx=\"%.1f\" cy=\"%.1f\" r=\"4\"><title>A store "
			 "of %s, %s to write</title></circle>",
			 x, y, size_at(row, "store_bytes").text, size_at(row, "write_bytes").text);
		page_add(points,
			 "<text class=\"strong\" x=\"%.1f\" y=\"%.1f\" "
			 "text-anchor=\"middle\">%ld%%</text>",
			 x, y - 9, lround(gain));
		add_label(points, x, PLOT_BOTTOM + 16, "middle", label);
	}
	page_add(page, "\"/>\n%s</svg>\n</section>\n", points->str);
}
