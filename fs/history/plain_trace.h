/* Reads a table of the reads that a program made. docs/history.md has the format. */
#pragma once

#include "fs/history/parser.h"

/* Where the traced program ran. All zeros takes only relative paths, and looks at no file. */
struct trace_setting {
	/* The folders in which absolute paths may lie, under any name: the dataset and its mount.
	 * Ends with NULL. */
	const char *const *roots;
	uint64_t page_cache_bytes; /* 0 for 4 GiB */
};

/* Reads from `line`, which the parser has just returned, to the input's end. */
int plain_trace_read(struct parser *parser, const struct trace_setting *setting, char *line);
