/* What the readers of exports and of plain traces share. Errors name the input's current line. */
#pragma once

#include <errno.h>

#include "fs/base/input.h"
#include "fs/history/history.h"

struct parser {
	struct history *history;
	struct input *input;
	int64_t now_s;
	struct failure *why;
};

#define refuse(parser, ...) input_fail((parser)->input, (parser)->why, -EINVAL, __VA_ARGS__)

/* To releases that know no summary, it begins a comment. */
#define REPEATS_RECORD "#repeats"

/* Returns the next line that is neither blank nor a comment, with the blanks that it has. */
char *parser_next_line(struct parser *parser, bool is_in_export);

/* Reads decimal digits and nothing else. `text` is NULL for a field that is missing. */
int parser_number(struct parser *parser, const char *what, const char *text, uint64_t most,
		  uint64_t *number);

/* Refuses a path that could lead out of the dataset, or that no file can have. */
int parser_check_path(struct parser *parser, const char *path);

/* Refuses a history that has grown past what a catalog keeps. */
int parser_check_size(struct parser *parser);
