#include "fs/history/exchange.h"

#include <inttypes.h>

#include "fs/base/clock.h"
#include "fs/history/plain_trace.h"

#define EXPORT_MAGIC "huddlefs-history"
enum { EXPORT_VERSION = 1 };

#define BLANKS " \t\f\v"
#define MAX_REQUIREMENT_PAGES (2 * MAX_EXTENT_PAGES)

/* One export, from its first line to its "end", and what its numbers stand for in the history. */
struct section {
	struct parser *parser;
	char *rest; /* of the line, for strtok_r() */
	GArray *files;
	GHashTable *streams;
	uint32_t first_requirement, first_stream;
};

static char *next_word(struct section *section)
{
	return strtok_r(NULL, BLANKS, &section->rest);
}

static int next_number(struct section *section, const char *what, uint64_t most, uint64_t *number)
{
	return parser_number(section->parser, what, next_word(section), most, number);
}

static int expect_line_end(struct section *section)
{
	const char *word = next_word(section);

	return word ? refuse(section->parser, "unexpected '%.60s' at the end of the line", word)
		    : 0;
}

static int expect_number(struct section *section, const char *what, uint32_t expected)
{
	uint64_t number;
	int error = next_number(section, what, UINT32_MAX, &number);

	if (!error && number != expected)
		return refuse(section->parser, "%s is %" PRIu64 ", but the next one is %" PRIu32,
			      what, number, expected);
	return error;
}

static uint32_t requirement_count(const struct section *section)
{
	return trace_requirement_count(&section->parser->history->trace) -
	       section->first_requirement;
}

static int read_file_line(struct section *section)
{
	int error = expect_number(section, "the file's number", section->files->len);

	if (error)
		return error;
	const char *escaped = next_word(section) ?: "";
	g_autofree char *path = g_uri_unescape_string(escaped, NULL);

	if (!path)
		return refuse(section->parser, "the path '%s' has a bad %% escape", escaped);
	if (section->files->len == MAX_HISTORY_EXTENTS)
		return refuse(section->parser, "an export is limited to %d files",
			      MAX_HISTORY_EXTENTS);
	error = parser_check_path(section->parser, path);
	if (error)
		return error;
	uint32_t file = history_file(section->parser->history, path);

	g_array_append_val(section->files, file);
	return 0;
}

/* FILE:FIRST_PAGE+PAGE_COUNT */
static int read_extent(struct section *section, char *word, struct extent *extent)
{
	struct parser *parser = section->parser;
	uint64_t file = 0, first = 0, count = 0;
	int error = parser_number(parser, "a range's file", strsep(&word, ":"), UINT32_MAX, &file);

	error = error
			?: parser_number(parser, "a range's first page", strsep(&word, "+"),
					 MAX_FILE_PAGES - 1, &first);
	error = error
			?: parser_number(parser, "a range's page count", word,
					 MIN(MAX_EXTENT_PAGES, MAX_FILE_PAGES - first), &count);
	if (error)
		return error;
	if (file >= section->files->len)
		return refuse(section->parser, "no earlier line defines file %" PRIu64, file);
	if (!count)
		return refuse(section->parser, "a range is empty");
	*extent = (struct extent){ first, (uint32_t)count,
				   g_array_index(section->files, uint32_t, file) };
	return 0;
}

static int read_requirement_line(struct section *section)
{
	struct extent extents[MAX_CUT_READS], extent = { 0 };
	uint32_t count = 0, pages = 0;
	int error = expect_number(section, "the requirement's number", requirement_count(section));

	if (error)
		return error;
	for (char *word; (word = next_word(section));) {
		error = read_extent(section, word, &extent);
		if (error)
			return error;
		pages += extent.page_count;
		if (count == MAX_CUT_READS || pages > MAX_REQUIREMENT_PAGES)
			return refuse(section->parser,
				      "a requirement is limited to %d ranges and %" PRIu32 " pages",
				      MAX_CUT_READS, MAX_REQUIREMENT_PAGES);
		extents[count++] = extent;
	}
	if (!count)
		return refuse(section->parser, "the requirement has no range");
	trace_add_requirement(&section->parser->history->trace, extents, count);
	return 0;
}

static int read_visit_line(struct section *section)
{
	enum { REQUIREMENT, STREAM, TIME, PAUSE, THINK, FIELD_COUNT };
	static const char *const names[FIELD_COUNT] = { "the requirement", "the stream", "the time",
							"the pause", "the thinking time" };
	uint64_t fields[FIELD_COUNT];

	for (int i = 0; i < FIELD_COUNT; i++) {
		int error = next_number(section, names[i], i == TIME ? INT64_MAX : UINT32_MAX,
					&fields[i]);

		if (error)
			return error;
	}
	if (fields[REQUIREMENT] >= requirement_count(section))
		return refuse(section->parser, "no earlier line defines requirement %" PRIu64,
			      fields[REQUIREMENT]);
	/* Streams are numbered afresh, in the order of their first visits. */
	void *key = GUINT_TO_POINTER(fields[STREAM]), *stream;

	if (!g_hash_table_lookup_extended(section->streams, key, NULL, &stream)) {
		stream = GUINT_TO_POINTER(g_hash_table_size(section->streams));
		g_hash_table_insert(section->streams, key, stream);
	}
	struct visit visit = {
		/* A visit from the future would make all the others look old. */
		.time_s = MIN((int64_t)fields[TIME], section->parser->now_s),
		.requirement = section->first_requirement + (uint32_t)fields[REQUIREMENT],
		.stream = section->first_stream + GPOINTER_TO_UINT(stream),
		.pause_us = (uint32_t)fields[PAUSE],
		.think_us = (uint32_t)fields[THINK],
	};

	g_array_append_val(section->parser->history->trace.visits, visit);
	return 0;
}

static int read_repeats_line(struct section *section)
{
	GArray *visits = section->parser->history->trace.visits;
	uint64_t count = 0;
	int error = next_number(section, "the count of repeats", UINT64_MAX, &count);

	if (!error && visits->len > section->first_stream)
		g_array_index(visits, struct visit, visits->len - 1).repeats =
			(uint32_t)MIN(count, MAX_REPEATS);
	return error;
}

static int read_export(struct parser *parser, char *line)
{
	g_autoptr(GArray) files = g_array_new(FALSE, FALSE, sizeof(uint32_t));
	g_autoptr(GHashTable) streams = g_hash_table_new(NULL, NULL);
	const struct trace *trace = &parser->history->trace;
	/* There are no more streams than visits, so numbers from there on are free. */
	struct section section = { .parser = parser,
				   .files = files,
				   .streams = streams,
				   .first_requirement = trace_requirement_count(trace),
				   .first_stream = trace->visits->len };
	uint64_t version = 0;
	const char *magic = strtok_r(line, BLANKS, &section.rest);

	if (!g_str_equal(magic, EXPORT_MAGIC))
		return refuse(parser, "expected '" EXPORT_MAGIC "', not '%.60s'", magic);
	int error = next_number(&section, "the format", UINT32_MAX, &version);

	if (!error && version != EXPORT_VERSION)
		return refuse(parser,
			      "the history has format %" PRIu64
			      ", and this huddlefs reads format %d",
			      version, EXPORT_VERSION);
	error = error ?: expect_line_end(&section);
	while (!error && (line = parser_next_line(parser, true))) {
		const char *kind = strtok_r(line, BLANKS, &section.rest);

		if (g_str_equal(kind, "end"))
			return expect_line_end(&section);
		if (g_str_equal(kind, "visit"))
			error = read_visit_line(&section);
		else if (g_str_equal(kind, "requirement"))
			error = read_requirement_line(&section);
		else if (g_str_equal(kind, REPEATS_RECORD))
			error = read_repeats_line(&section);
		else if (g_str_equal(kind, "file"))
			error = read_file_line(&section);
		else
			error = refuse(
				parser,
				"expected 'file', 'requirement', 'visit' or 'end', not '%.60s'",
				kind);
		error = error ?: expect_line_end(&section) ?: parser_check_size(parser);
	}
	return error ?: refuse(parser, "there is no 'end' line, so the file was cut short");
}

GString *exchange_write(const struct history *history)
{
	const struct trace *trace = &history->trace;
	GString *out = g_string_new(NULL);

	g_string_append_printf(out, EXPORT_MAGIC " %d\n", EXPORT_VERSION);
	for (uint32_t i = 0; i < history->paths->len; i++) {
		g_autofree char *path = g_uri_escape_string(history->paths->pdata[i], "/", FALSE);

		g_string_append_printf(out, "file %" PRIu32 " %s\n", i, path);
	}
	for (uint32_t r = 0, count; r < trace_requirement_count(trace); r++) {
		const struct extent *extents = trace_extents(trace, r, &count);

		g_string_append_printf(out, "requirement %" PRIu32, r);
		for (uint32_t i = 0; i < count; i++)
			g_string_append_printf(out, " %" PRIu32 ":%" PRIu64 "+%" PRIu32,
					       extents[i].file, extents[i].first_page,
					       extents[i].page_count);
		g_string_append_c(out, '\n');
	}
	for (uint32_t i = 0; i < trace->visits->len; i++) {
		const struct visit *visit = trace_visit(trace, i);

		g_string_append_printf(
			out, "visit %" PRIu32 " %" PRIu32 " %" PRId64 " %" PRIu32 " %" PRIu32 "\n",
			visit->requirement, visit->stream, visit->time_s, visit->pause_us,
			visit->think_us);
		if (visit->repeats)
			g_string_append_printf(out, REPEATS_RECORD " %" PRIu32 "\n",
					       visit->repeats);
	}
	return g_string_append(out, "end\n");
}

int exchange_read(struct history *history, struct input *input, const struct trace_setting *setting,
		  int64_t now_s, struct failure *why)
{
	struct parser parser = { history, input, now_s, why };
	char *line = parser_next_line(&parser, false);

	if (!line)
		return fail(why, -ENODATA, "%s is empty", input->name);
	if (!g_str_has_prefix(line + strspn(line, BLANKS), EXPORT_MAGIC))
		return plain_trace_read(&parser, setting, line);
	/* Exports can be joined with cat. */
	for (int error; line; line = parser_next_line(&parser, false))
		if ((error = read_export(&parser, line)))
			return error;
	return 0;
}

int exchange_read_file(struct history *history, const char *path,
		       const struct trace_setting *setting, struct failure *why)
{
	g_auto(input_text) input = { 0 };

	return input_read(&input, path, MAX_EXCHANGE_BYTES, why)
		       ?: exchange_read(history, &input, setting, realtime_ns() / NS_PER_S, why);
}
