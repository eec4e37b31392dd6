/* The parser of exported history. */
#include <errno.h>
#include <inttypes.h>

#include "fs/history/parser.h"

#define BLANKS " \t"
#define MAX_REQUIREMENT_PAGES (2 * MAX_EXTENT_PAGES)

/* One export, from its first line to its "end", and what its numbers stand for in the history. */
struct section {
	struct parser *parser;
	char *rest; /* of the line, for strtok_r() */
	GArray *files;
	GHashTable *streams;
	uint32_t first_requirement, first_stream;
};

#define refuse(section, ...) \
	input_fail((section)->parser->input, (section)->parser->why, -EINVAL, __VA_ARGS__)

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

	return word ? refuse(section, "unexpected '%.60s' at the end of the line", word) : 0;
}

static int expect_number(struct section *section, const char *what, uint32_t expected)
{
	uint64_t number;
	int error = next_number(section, what, UINT32_MAX, &number);

	if (!error && number != expected)
		return refuse(section, "%s is %" PRIu64 ", but the next one is %" PRIu32, what,
			      number, expected);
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
		return refuse(section, "the path '%s' has a bad %% escape", escaped);
	if (section->files->len == MAX_HISTORY_EXTENTS)
		return refuse(section, "an export is limited to %d files", MAX_HISTORY_EXTENTS);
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
		return refuse(section, "no earlier line defines file %" PRIu64, file);
	if (!count)
		return refuse(section, "a range is empty");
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
			return refuse(section,
				      "a requirement is limited to %d ranges and %" PRIu32 " pages",
				      MAX_CUT_READS, MAX_REQUIREMENT_PAGES);
		extents[count++] = extent;
	}
	if (!count)
		return refuse(section, "the requirement has no range");
	trace_add_requirement(&section->parser->history->trace, extents, count);
	return 0;
}

static uint32_t stream_for(struct section *section, uint32_t number)
{
	void *key = GUINT_TO_POINTER(number), *index;

	if (!g_hash_table_lookup_extended(section->streams, key, NULL, &index)) {
		index = GUINT_TO_POINTER(g_hash_table_size(section->streams));
		g_hash_table_insert(section->streams, key, index);
	}
	return section->first_stream + GPOINTER_TO_UINT(index);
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
		return refuse(section, "no earlier line defines requirement %" PRIu64,
			      fields[REQUIREMENT]);
	struct visit visit = {
		/* A visit from the future would make all the others look old. */
		.time_s = MIN((int64_t)fields[TIME], section->parser->now_s),
		.requirement = section->first_requirement + (uint32_t)fields[REQUIREMENT],
		.stream = stream_for(section, (uint32_t)fields[STREAM]),
		.pause_us = (uint32_t)fields[PAUSE],
		.think_us = (uint32_t)fields[THINK],
	};

	g_array_append_val(section->parser->history->trace.visits, visit);
	return 0;
}

static int read_repeats_line(struct section *section)
{
	GArray *visits = section->parser->history->trace.visits;
	uint64_t count;
	int error = next_number(section, "the count of repeats", UINT64_MAX, &count);

	if (!error && visits->len > section->first_stream)
		g_array_index(visits, struct visit, visits->len - 1).repeats =
			(uint32_t)MIN(count, MAX_REPEATS);
	return error;
}

static int read_header(struct section *section, char *line)
{
	uint64_t version;

	if (!g_str_equal(strtok_r(line, BLANKS, &section->rest), EXPORT_MAGIC))
		return refuse(section, "expected '" EXPORT_MAGIC "', not '%.60s'", line);
	int error = next_number(section, "the format", UINT32_MAX, &version);

	if (!error && version != EXPORT_VERSION)
		return refuse(section,
			      "the history has format %" PRIu64
			      ", and this huddlefs reads format %d",
			      version, EXPORT_VERSION);
	return error ?: expect_line_end(section);
}

static int read_record(struct section *section, const char *kind)
{
	if (g_str_equal(kind, "visit"))
		return read_visit_line(section);
	if (g_str_equal(kind, "requirement"))
		return read_requirement_line(section);
	if (g_str_equal(kind, REPEATS_RECORD))
		return read_repeats_line(section);
	if (g_str_equal(kind, "file"))
		return read_file_line(section);
	return refuse(section, "expected 'file', 'requirement', 'visit' or 'end', not '%.60s'",
		      kind);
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
	int error = read_header(&section, line);

	parser->is_in_export = true;
	while (!error && (line = parser_next_line(parser))) {
		const char *kind = strtok_r(line, BLANKS, &section.rest);

		if (g_str_equal(kind, "end"))
			return expect_line_end(&section);
		error = read_record(&section, kind) ?: expect_line_end(&section);
		error = error ?: parser_check_size(parser);
	}
	return error ?: refuse(&section, "there is no 'end' line, so the file was cut short");
}

/* Exports can be joined with cat. */
int read_exports(struct parser *parser, char *line)
{
	for (; line; line = parser_next_line(parser)) {
		int error = read_export(parser, line);

		parser->is_in_export = false;
		if (error)
			return error;
	}
	return 0;
}
