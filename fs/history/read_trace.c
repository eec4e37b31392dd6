/* The parser of plain traces: MICROSECONDS, PATH, OFFSET and LENGTH on each line, with tabs. */
#include <errno.h>

#include "fs/base/clock.h"
#include "fs/history/parser.h"

/* A longer read is a scan, which is fast as it is: only its beginning is kept. */
#define MAX_READ_BYTES (UINT64_C(64) << 20)
#define PIECE_BYTES (UINT64_C(8) << 20)
#define MAX_OFFSET_BYTES (MAX_FILE_PAGES * PAGE_BYTES - MAX_READ_BYTES)

struct traced_read {
	uint64_t time_us, offset_bytes, size_bytes;
	char *path;
};

struct run {
	struct parser *parser;
	struct cutter cutter;
	uint32_t stream;
	uint64_t time_us; /* of the last read */
	bool started;
};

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

static int parse_read(struct parser *parser, char *line, struct traced_read *read)
{
	char *time = strsep(&line, "\t");

	read->path = strsep(&line, "\t");
	char *offset = strsep(&line, "\t"), *length = strsep(&line, "\t");

	if (!length || line)
		return input_fail(parser->input, parser->why, -EINVAL,
				  "a trace line has four fields with tabs between: microseconds, "
				  "path, offset and length");
	tidy_path(read->path);
	int error = parser_number(parser, "the time", g_strstrip(time), INT64_MAX, &read->time_us);

	error = error ?: parser_check_path(parser, read->path);
	error = error
			?: parser_number(parser, "the offset", g_strstrip(offset), MAX_OFFSET_BYTES,
					 &read->offset_bytes);
	return error
		       ?: parser_number(parser, "the length", g_strstrip(length), INT64_MAX,
					&read->size_bytes);
}

static void keep_cut(struct run *run, struct cut *cut)
{
	if (!cut)
		return;
	cut->time_s = run->parser->now_s;
	cut->stream = run->stream;
	history_add_cut(run->parser->history, cut);
	cut_free(cut);
}

/* Where the clock goes back, another run begins. Returns the time since the last read. */
static int64_t advance_clock(struct run *run, uint64_t time_us)
{
	if (!run->started || time_us < run->time_us) {
		keep_cut(run, cutter_finish(&run->cutter));
		run->stream = run->parser->history->trace.visits->len;
		run->time_us = time_us;
		run->started = true;
	}
	uint64_t idle_us = MIN(time_us - run->time_us, UINT32_MAX);

	run->time_us = time_us;
	return (int64_t)idle_us * NS_PER_US;
}

static void add_read(struct run *run, const struct traced_read *read)
{
	uint64_t size_bytes = MIN(read->size_bytes, MAX_READ_BYTES);
	int64_t idle_ns = advance_clock(run, read->time_us);
	char *path = g_ref_string_new_intern(read->path);

	for (uint64_t done = 0; done < size_bytes; done += PIECE_BYTES)
		keep_cut(run, cutter_add(&run->cutter, path, read->offset_bytes + done,
					 MIN(size_bytes - done, PIECE_BYTES), done ? 0 : idle_ns));
	g_ref_string_release(path);
}

int read_trace(struct parser *parser, char *line)
{
	struct run run = { .parser = parser };
	int error = 0;

	while (line && !error) {
		struct traced_read read = { 0 };

		error = parse_read(parser, line, &read);
		if (!error && read.size_bytes)
			add_read(&run, &read);
		error = error ?: parser_check_size(parser);
		line = error ? NULL : parser_next_line(parser);
	}
	keep_cut(&run, cutter_finish(&run.cutter));
	return error ?: parser_check_size(parser);
}
