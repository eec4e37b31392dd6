/* What the parsers of exports and of traces share. Errors name the input's current line. */
#pragma once

#include "fs/history/exchange.h"

#define EXPORT_MAGIC "huddlefs-history"
/* To releases that know no summary, it begins a comment. */
#define REPEATS_RECORD "#repeats"
enum { EXPORT_VERSION = 1 };

struct parser {
	struct history *history;
	struct input *input;
	int64_t now_s;
	struct failure *why;
	bool is_in_export;
};

/* Returns the next line that is neither blank nor a comment, without the blanks around it. */
char *parser_next_line(struct parser *parser);

/* Reads decimal digits and nothing else. `text` is NULL for a field that is missing. */
int parser_number(struct parser *parser, const char *what, const char *text, uint64_t most,
		  uint64_t *number);

/* Refuses a path that could lead out of the dataset, or that no file can have. */
int parser_check_path(struct parser *parser, const char *path);

/* Refuses a history that has grown past what a catalog keeps. */
int parser_check_size(struct parser *parser);

/* Each is given the first line, and reads to the end of the input. */
int read_exports(struct parser *parser, char *line);
int read_trace(struct parser *parser, char *line);
