#include "fs/history/plain_trace.h"

#include <limits.h>
#include <math.h>
#include <xxhash.h>

#include "fs/base/clock.h"
#include "fs/base/path.h"
#include "fs/base/spreadsheet.h"
#include "optimizer/simulate/page_cache.h"

/* A longer read is a scan, which is fast as it is: only its beginning is kept. */
#define MAX_READ_BYTES (UINT64_C(64) << 20)
#define MAX_OFFSET_BYTES (MAX_FILE_PAGES * PAGE_BYTES - MAX_READ_BYTES)
#define USUAL_PAGE_CACHE_BYTES (UINT64_C(4) << 30)
#define RUN_ENDING_PAUSE_US (60 * UINT64_C(1000000))
enum { PIECE_PAGES = 2048, MOST_TITLE_ROWS = 20 };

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

/* What a program read from one cold start on. */
struct traced_run {
	struct cutter cutter;
	struct page_cache cache;
	uint32_t stream;
	uint64_t time_us; /* of the last read */
	uint64_t miss_us; /* of the last one that missed the cache */
};

struct reader {
	struct parser *parser;
	uint64_t page_cache_bytes;
	GPtrArray *roots;  /* the names that they are known by so far, each with a final slash */
	GPtrArray *fields; /* of the line */
	struct table table;
	struct traced_run run;
};

/* Returns the closing quotation mark of a field that is quoted as in CSV, or NULL. */
static char *closing_quote(char *field, char separator)
{
	if (*field != '"')
		return NULL;
	char *quote = strchr(field + 1, '"');

	while (quote && quote[1] == '"')
		quote = strchr(quote + 2, '"');
	const char *next = quote ? quote + 1 + strspn(quote + 1, " ") : NULL;

	return next && (!*next || *next == separator) ? quote : NULL;
}

/* Cuts a line into fields, in place, and drops the empty ones at its end. Between tabs, blanks and
 * stray quotation marks belong to the field, since a file's name may have them. */
static void split_fields(char *line, char separator, GPtrArray *fields)
{
	g_ptr_array_set_size(fields, 0);
	for (char *field = g_strchomp(line), *next; field; field = next) {
		char *opening = field + strspn(field, " "), *to = field;
		char *closing = closing_quote(opening, separator);

		next = strchr(closing ?: field, separator);
		if (next)
			*next++ = '\0';
		if (closing) {
			for (const char *from = opening + 1; from < closing;
			     from += 1 + (*from == '"'))
				*to++ = *from;
			*to = '\0';
		} else if (separator != '\t') {
			g_strstrip(field);
		}
		g_ptr_array_add(fields, field);
	}
	while (fields->len && !*(char *)fields->pdata[fields->len - 1])
		g_ptr_array_set_size(fields, (int)fields->len - 1);
}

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

static void keep_cut(struct reader *reader, struct cut *cut)
{
	if (!cut)
		return;
	cut->time_s = reader->parser->now_s;
	cut->stream = reader->run.stream;
	history_add_cut(reader->parser->history, cut);
	cut_free(cut);
}

static void end_run(struct reader *reader)
{
	keep_cut(reader, cutter_finish(&reader->run.cutter));
	page_cache_clear(&reader->run.cache);
}

/* A mount sees only what misses the page cache, and a history has nothing else. The time that a
 * program spends on hits is its own. */
static void record_misses(struct reader *reader, const char *path, uint64_t first, uint64_t end)
{
	struct traced_run *run = &reader->run;
	/* Each file's pages lie at a place of their own, but for a collision in 2^63 pages. */
	uint64_t base = XXH3_64bits(path, strlen(path)) >> 1 & ~UINT64_C(0xffff);
	char *shared_path = g_ref_string_new_intern(path);

	for (uint64_t page = first; page < end; page++) {
		uint64_t missed = page;

		while (page < end && page_cache_arrival_ns(&run->cache, base + page) == NOT_CACHED)
			page++;
		page_cache_add(&run->cache, base + missed, base + page, 0);
		for (; missed < page; missed += PIECE_PAGES) {
			uint64_t idle_us = MIN(run->time_us - run->miss_us, UINT32_MAX);

			run->miss_us = run->time_us;
			keep_cut(reader, cutter_add(&run->cutter, shared_path, missed * PAGE_BYTES,
						    MIN(page - missed, PIECE_PAGES) * PAGE_BYTES,
						    (int64_t)idle_us * NS_PER_US));
		}
	}
	g_ref_string_release(shared_path);
}

static int read_row(struct reader *reader)
{
	struct parser *parser = reader->parser;
	const struct table *table = &reader->table;
	struct traced_run *run = &reader->run;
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
			?: read_whole(parser, "the offset", field[OFFSET], MAX_OFFSET_BYTES,
				      &offset_bytes);
	error = error ?: read_whole(parser, "the length", field[LENGTH], INT64_MAX, &size_bytes);
	if (error || !size_bytes)
		return error;
	if (time_us < run->time_us || time_us - run->time_us >= RUN_ENDING_PAUSE_US) {
		end_run(reader);
		page_cache_init(&run->cache, reader->page_cache_bytes);
		run->stream = parser->history->trace.visits->len;
		run->miss_us = time_us;
	}
	run->time_us = time_us;
	record_misses(reader, field[PATH], offset_bytes / PAGE_BYTES,
		      (offset_bytes + MIN(size_bytes, MAX_READ_BYTES) + PAGE_BYTES - 1) /
			      PAGE_BYTES);
	return parser_check_size(parser);
}

/* Each row without a number is a header, since traces get joined with cat. */
static int read_line(struct reader *reader, char *line)
{
	split_fields(line, reader->table.separator, reader->fields);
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
	struct reader reader = { parser, setting->page_cache_bytes ?: USUAL_PAGE_CACHE_BYTES, roots,
				 fields, .run.time_us = UINT64_MAX };

	for (const char *const *root = setting->roots; root && *root; root++)
		g_ptr_array_add(roots, resolve_folder(*root));
	int error = read_first_row(&reader, line);

	while (!error && (line = parser_next_line(parser, false)))
		error = read_line(&reader, line);
	end_run(&reader);
	if (!error && reader.run.time_us == UINT64_MAX)
		return fail(parser->why, -ENODATA, "%s has no reads", parser->input->name);
	return error ?: parser_check_size(parser);
}
