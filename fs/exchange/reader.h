/* What the parsers of exports and of traces share. Errors name the input's current line. */
#pragma once

#include "fs/exchange/exchange.h"

#define EXPORT_MAGIC "huddlefs-history"
enum { EXPORT_VERSION = 1 };

struct reader {
	struct history *history;
	struct input *input;
	int64_t now_s;
	struct failure *why;
};

/* Returns the next line that is neither blank nor a comment, without the blanks around it. */
char *reader_next_line(struct reader *reader);

/* Reads decimal digits and nothing else. `text` is NULL for a field that is missing. */
int reader_number(struct reader *reader, const char *what, const char *text, uint64_t most,
		  uint64_t *number);

/* Refuses a path that could lead out of the dataset, or that no file can have. */
int reader_check_path(struct reader *reader, const char *path);

/* Refuses a history that has grown past what a catalog keeps. */
int reader_check_size(struct reader *reader);

/* Each is given the first line, and reads to the end of the input. */
int read_exports(struct reader *reader, char *line);
int read_trace(struct reader *reader, char *line);
