#include <errno.h>
#include <inttypes.h>
#include <limits.h>

#include "fs/base/clock.h"
#include "fs/base/path.h"
#include "fs/history/exchange.h"

#define EXPORT_MAGIC "huddlefs-history"
/* To releases that know no summary, it begins a comment. */
#define REPEATS_RECORD "#repeats"
enum { EXPORT_VERSION = 1 };

/* What the parsers of exports and of traces share. Errors name the input's current line. */
struct parser {
	struct history *history;
	struct input *input;
	int64_t now_s;
	struct failure *why;
};

#define refuse(parser, ...) input_fail((parser)->input, (parser)->why, -EINVAL, __VA_ARGS__)

/* Returns the next line that is neither blank nor a comment, without the blanks around it. */
static char *parser_next_line(struct parser *parser, bool is_in_export)
{
	for (char *line; (line = input_next_line(parser->input));) {
		if (!*g_strstrip(line))
			continue;
		/* A spreadsheet's #N/A or #REF! in the first column must not pass for a comment. */
		if (*line != '#' ||
		    (g_ascii_isupper(line[1]) && line[strcspn(line, " \t")] == '\t'))
			return line;
		const char *count = g_str_has_prefix(line, REPEATS_RECORD " ")
					    ? line + sizeof(REPEATS_RECORD)
					    : NULL;

		if (is_in_export && count && !count[strspn(count, "0123456789")])
			return line;
	}
	return NULL;
}

/* Reads decimal digits and nothing else. `text` is NULL for a field that is missing. */
static int parser_number(struct parser *parser, const char *what, const char *text, uint64_t most,
			 uint64_t *number)
{
	guint64 parsed;

	if (!text)
		return refuse(parser, "%s is missing", what);
	if (!g_ascii_string_to_unsigned(text, 10, 0, most, &parsed, NULL))
		return refuse(parser,
			      "%s must be a whole number from 0 to %" PRIu64 ", not '%.60s'", what,
			      most, text);
	*number = parsed;
	return 0;
}

/* Refuses a path that could lead out of the dataset, or that no file can have. */
static int parser_check_path(struct parser *parser, const char *path)
{
	if (strlen(path) >= PATH_MAX)
		return input_fail(parser->input, parser->why, -ENAMETOOLONG,
				  "the path is longer than the limit of %d bytes", PATH_MAX - 1);
	if (!path_is_inside(path, strlen(path)))
		return refuse(parser,
			      "the path '%s' must be relative to the dataset and stay inside it",
			      path);
	return 0;
}

/* Refuses a history that has grown past what a catalog keeps. */
static int parser_check_size(struct parser *parser)
{
	const struct history *history = parser->history;

	if (history->trace.visits->len > MAX_HISTORY_VISITS)
		return input_fail(parser->input, parser->why, -EFBIG,
				  "one import is limited to %d visits", MAX_HISTORY_VISITS);
	if (history->trace.extents->len > MAX_HISTORY_EXTENTS)
		return input_fail(parser->input, parser->why, -EFBIG,
				  "one import is limited to %d ranges", MAX_HISTORY_EXTENTS);
	return 0;
}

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

	if (!g_str_equal(strtok_r(line, BLANKS, &section.rest), EXPORT_MAGIC))
		return refuse(parser, "expected '" EXPORT_MAGIC "', not '%.60s'", line);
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

/* A longer read is a scan, which is fast as it is: only its beginning is kept. */
#define MAX_READ_BYTES (UINT64_C(64) << 20)
#define PIECE_BYTES (UINT64_C(8) << 20)
#define MAX_OFFSET_BYTES (MAX_FILE_PAGES * PAGE_BYTES - MAX_READ_BYTES)

/* Drops what a program may have in its paths and the history has not: "./" and "//". */
static void tidy_path(char *path)
{
	char *to = path;

	for (const char *from = path; *from; from++) {
		bool at_name = to == path || to[-1] == '/';

		if (at_name && from[0] == '.' && from[1] == '/')
			from++;
		else if (!at_name || *from != '/' || from == path)
			*to++ = *from;
	}
	*to = '\0';
}

/* What a plain trace has come to. Where its clock goes back, another run begins. */
struct traced_run {
	struct cutter cutter;
	uint32_t stream;
	uint64_t time_us; /* of the last read */
};

static void keep_cut(struct parser *parser, const struct traced_run *run, struct cut *cut)
{
	if (!cut)
		return;
	cut->time_s = parser->now_s;
	cut->stream = run->stream;
	history_add_cut(parser->history, cut);
	cut_free(cut);
}

/* MICROSECONDS, PATH, OFFSET and LENGTH, with tabs between. */
static int read_trace_line(struct parser *parser, struct traced_run *run, char *line)
{
	char *time = strsep(&line, "\t"), *path = strsep(&line, "\t");
	char *offset = strsep(&line, "\t"), *length = strsep(&line, "\t");
	uint64_t time_us = 0, offset_bytes = 0, size_bytes = 0;

	if (!length || line)
		return refuse(parser, "a trace line has four fields with tabs between: "
				      "microseconds, path, offset and length");
	tidy_path(path);
	int error = parser_number(parser, "the time", g_strstrip(time), INT64_MAX, &time_us);

	error = error ?: parser_check_path(parser, path);
	error = error
			?: parser_number(parser, "the offset", g_strstrip(offset), MAX_OFFSET_BYTES,
					 &offset_bytes);
	error = error
			?: parser_number(parser, "the length", g_strstrip(length), INT64_MAX,
					 &size_bytes);
	if (error || !size_bytes)
		return error;
	if (time_us < run->time_us) {
		keep_cut(parser, run, cutter_finish(&run->cutter));
		run->stream = parser->history->trace.visits->len;
		run->time_us = time_us;
	}
	int64_t idle_ns = (int64_t)MIN(time_us - run->time_us, UINT32_MAX) * NS_PER_US;
	char *shared_path = g_ref_string_new_intern(path);

	run->time_us = time_us;
	size_bytes = MIN(size_bytes, MAX_READ_BYTES);
	for (uint64_t done = 0; done < size_bytes; done += PIECE_BYTES)
		keep_cut(parser, run,
			 cutter_add(&run->cutter, shared_path, offset_bytes + done,
				    MIN(size_bytes - done, PIECE_BYTES), done ? 0 : idle_ns));
	g_ref_string_release(shared_path);
	return 0;
}

static int read_trace(struct parser *parser, char *line)
{
	struct traced_run run = { .time_us = UINT64_MAX };
	int error;

	do
		error = read_trace_line(parser, &run, line) ?: parser_check_size(parser);
	while (!error && (line = parser_next_line(parser, false)));
	keep_cut(parser, &run, cutter_finish(&run.cutter));
	return error ?: parser_check_size(parser);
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

int exchange_read(struct history *history, struct input *input, int64_t now_s, struct failure *why)
{
	struct parser parser = { history, input, now_s, why };
	char *line = parser_next_line(&parser, false);

	if (!line)
		return fail(why, -ENODATA, "%s is empty", input->name);
	if (!g_str_has_prefix(line, EXPORT_MAGIC))
		return read_trace(&parser, line);
	/* Exports can be joined with cat. */
	for (int error; line; line = parser_next_line(&parser, false))
		if ((error = read_export(&parser, line)))
			return error;
	return 0;
}

int exchange_read_file(struct history *history, const char *path, struct failure *why)
{
	g_auto(input_text) input = { 0 };

	return input_read(&input, path, MAX_EXCHANGE_BYTES, why)
		       ?: exchange_read(history, &input, realtime_ns() / NS_PER_S, why);
}
