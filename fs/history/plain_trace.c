#include "fs/history/plain_trace.h"

#include <limits.h>
#include <math.h>

#include "fs/base/path.h"
#include "fs/base/spreadsheet.h"
#include "fs/history/traced_run.h"

#define USUAL_PAGE_CACHE_BYTES (UINT64_C(4) << 30)
enum { MOST_TITLE_ROWS = 20 };

enum column { TIME, PATH, OFFSET, LENGTH, COLUMN_COUNT };

static const char *const column_names[COLUMN_COUNT] = { "time", "path", "offset", "length" };

#define GAP "[][ _.()/-]*"
#define TIME_IN(prefix) \
	"(start|elapsed)?" GAP "(timestamp|time|ts|t)?" GAP "(in)?" GAP prefix "s(ec|ecs|econds)?"
#define IN_BYTES GAP "(in)?" GAP "(b|bytes)?"

/* What headers call the columns; the first match counts. A name with a unit that is not known, such
 * as offset_sectors, matches none. */
static const struct heading {
	enum column column;
	const char *pattern;
	double unit_us;
} headings[] = {
	{ TIME, "(start|elapsed)?" GAP "(timestamps?|times?|ts|t)", 0 },
	{ TIME, TIME_IN("(n|nano)"), 1e-3 },
	{ TIME, TIME_IN("(u|µ|μ|micro)"), 1 },
	{ TIME, TIME_IN("(m|milli)"), 1e3 },
	{ TIME, TIME_IN(""), 1e6 },
	{ PATH, "(file)?" GAP "(path|pathname|name|file)", 0 },
	{ OFFSET, "(file|byte|read)?" GAP "(offset|off|position|pos)" IN_BYTES, 0 },
	{ LENGTH, "(read|io|request)?" GAP "(length|len|size|count|n?bytes(_read)?)" IN_BYTES, 0 },
};

/* How rows are laid out. */
struct table {
	char separator;
	uint32_t width; /* of the header; 0 if there is none */
	uint32_t field_of[COLUMN_COUNT];
	double time_unit_us; /* 0 if the header names none */
};

struct reader {
	struct parser *parser;
	GPtrArray *roots;  /* the names that they are known by so far, each with a final slash */
	GPtrArray *fields; /* of the line */
	struct table table;
	struct traced_run run;
};

static bool has_number(const GPtrArray *fields)
{
	for (uint32_t i = 0; i < fields->len; i++) {
		const char *field = fields->pdata[i];

		if (g_ascii_isdigit(field[strspn(field, " ")]))
			return true;
	}
	return false;
}

static const struct heading *find_heading(const char *field)
{
	for (size_t i = 0; i < G_N_ELEMENTS(headings); i++) {
		g_autofree char *whole = g_strconcat("^ *", headings[i].pattern, GAP "$", NULL);

		if (g_regex_match_simple(whole, field, G_REGEX_CASELESS | G_REGEX_RAW, 0))
			return &headings[i];
	}
	return NULL;
}

static int read_header(struct reader *reader)
{
	char **fields = (char **)reader->fields->pdata;
	struct table table = {
		reader->table.separator, reader->fields->len, { NONE, NONE, NONE, NONE }, 0
	};

	for (uint32_t i = 0; i < table.width; i++) {
		const struct heading *heading = find_heading(fields[i]);

		if (!heading)
			continue;
		uint32_t *place = &table.field_of[heading->column];

		if (*place != NONE)
			return refuse(reader->parser,
				      "both '%.60s' and '%.60s' may be the %s; rename one",
				      fields[*place], fields[i], column_names[heading->column]);
		*place = i;
		table.time_unit_us = MAX(table.time_unit_us, heading->unit_us);
	}
	for (enum column column = 0; column < COLUMN_COUNT; column++)
		if (table.field_of[column] == NONE)
			return refuse(
				reader->parser,
				"this is no read, and as a header it has no column '%s'; a trace "
				"has a time, a path, and an offset and a length in bytes",
				column_names[column]);
	reader->table = table;
	return 0;
}

static int read_whole(struct parser *parser, const char *what, char *text, uint64_t most,
		      uint64_t *number)
{
	g_strstrip(text);
	if (spreadsheet_whole_real(text, strlen(text), number))
		return 0;
	return parser_number(parser, what, text, most, number);
}

/* A time with a fraction is seldom in microseconds, so it needs a unit. */
static int read_time(struct reader *reader, char *text, uint64_t *time_us)
{
	char *end;

	if (!reader->table.time_unit_us)
		return read_whole(reader->parser,
				  strchr(text, '.')
					  ? "without a unit in the header, such as time_s, the time"
					  : "the time",
				  text, INT64_MAX, time_us);
	double time = g_ascii_strtod(g_strstrip(text), &end) * reader->table.time_unit_us;

	if (!g_ascii_isdigit(*text) || *end || time >= 0x1p63)
		return refuse(reader->parser,
			      "the time must be a number such as 120 or 0.5, not '%.60s'", text);
	*time_us = (uint64_t)llround(time);
	return 0;
}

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

static char *resolve_folder(const char *path)
{
	g_autofree char *resolved = path_resolve(path);

	return g_strconcat(resolved, resolved[1] ? "/" : "", NULL);
}

/* Returns what follows a root in an absolute path, or NULL. The program may have reached the root
 * through a link, so folders are resolved; but only until that name for it is known. */
static char *below_root(GPtrArray *roots, char *path)
{
	for (uint32_t i = 0; i < roots->len; i++)
		if (g_str_has_prefix(path, roots->pdata[i]))
			return path + strlen(roots->pdata[i]);
	for (char *slash = path; roots->len && (slash = strchr(slash + 1, '/'));) {
		g_autofree char *folder = g_strndup(path, (size_t)(slash + 1 - path));
		g_autofree char *resolved = resolve_folder(folder);

		if (g_ptr_array_find_with_equal_func(roots, resolved, g_str_equal, NULL)) {
			g_ptr_array_add(roots, g_steal_pointer(&folder));
			return slash + 1;
		}
	}
	return NULL;
}

/* Makes the path relative to the dataset. */
static int read_path(struct reader *reader, char **path)
{
	tidy_path(*path);
	if (**path == '/' && reader->roots->len && strlen(*path) < PATH_MAX) {
		char *relative = below_root(reader->roots, *path);

		if (!relative)
			return refuse(reader->parser, "the path '%s' is not in the dataset, %s",
				      *path, (char *)reader->roots->pdata[0]);
		*path = relative;
	}
	return parser_check_path(reader->parser, *path);
}

static int read_row(struct reader *reader)
{
	struct parser *parser = reader->parser;
	const struct table *table = &reader->table;
	GPtrArray *fields = reader->fields;
	uint64_t time_us = 0, offset_bytes = 0, size_bytes = 0;
	char *field[COLUMN_COUNT];

	/* A table may begin some columns to the right. */
	while (!table->width && fields->len > COLUMN_COUNT && !*(char *)fields->pdata[0])
		g_ptr_array_remove_index(fields, 0);
	if (!table->width && fields->len != COLUMN_COUNT)
		return refuse(
			parser,
			"a trace without a header has four fields with tabs or commas between: "
			"microseconds, path, offset and length");
	if (table->width && fields->len > table->width)
		return refuse(parser, "there are %u fields, and the header has %u", fields->len,
			      table->width);
	for (enum column column = 0; column < COLUMN_COUNT; column++) {
		uint32_t index = table->width ? table->field_of[column] : column;

		field[column] = index < fields->len ? fields->pdata[index] : NULL;
		if (!field[column] || !*field[column])
			return refuse(parser, "the %s is missing", column_names[column]);
	}
	int error = read_time(reader, field[TIME], &time_us) ?: read_path(reader, &field[PATH]);

	error = error
			?: read_whole(parser, "the offset", field[OFFSET], MAX_TRACED_OFFSET_BYTES,
				      &offset_bytes);
	error = error ?: read_whole(parser, "the length", field[LENGTH], INT64_MAX, &size_bytes);
	if (error || !size_bytes)
		return error;
	traced_run_add(&reader->run, time_us, field[PATH], offset_bytes, size_bytes);
	return parser_check_size(parser);
}

/* Each row without a number is a header, since traces get joined with cat. */
static int read_line(struct reader *reader, char *line)
{
	spreadsheet_split_row(line, reader->table.separator, reader->fields);
	if (!reader->fields->len)
		return 0;
	return has_number(reader->fields) ? read_row(reader) : read_header(reader);
}

/* Reads the first row, which shows the separator. If that is neither a read nor a header, it is a
 * title if a header soon follows, and otherwise the mistake to report. */
static int read_first_row(struct reader *reader, char *line)
{
	struct parser *parser = reader->parser;
	struct failure *why = parser->why;
	int error = 0;

	for (int titles = 0; line && titles <= MOST_TITLE_ROWS;
	     line = parser_next_line(parser, false)) {
		reader->table.separator =
			strchr(line, '\t') ? '\t' : *(strpbrk(line, ",;|") ?: ",");
		int row_error = read_line(reader, line);

		if (!row_error && reader->fields->len) {
			error = reader->table.width ? 0 : error;
			break;
		}
		error = error ?: row_error;
		titles += row_error != 0;
		parser->why = error ? NULL : why;
	}
	parser->why = why;
	return error;
}

int plain_trace_read(struct parser *parser, const struct trace_setting *setting, char *line)
{
	g_autoptr(GPtrArray) roots = g_ptr_array_new_with_free_func(g_free);
	g_autoptr(GPtrArray) fields = g_ptr_array_new();
	struct reader reader = {
		.parser = parser,
		.roots = roots,
		.fields = fields,
		.run = { .history = parser->history,
			 .now_s = parser->now_s,
			 .page_cache_bytes = setting->page_cache_bytes ?: USUAL_PAGE_CACHE_BYTES },
	};

	for (const char *const *root = setting->roots; root && *root; root++)
		g_ptr_array_add(roots, resolve_folder(*root));
	int error = read_first_row(&reader, line);

	while (!error && (line = parser_next_line(parser, false)))
		error = read_line(&reader, line);
	traced_run_end(&reader.run);
	if (!error && !reader.run.has_begun)
		return fail(parser->why, -ENODATA, "%s has no reads", parser->input->name);
	return error ?: parser_check_size(parser);
}
