/* Where huddlectl's results and warnings go. */
#pragma once

#include <glib.h>
#include <stdbool.h>

#include "fs/base/failure.h"
#include "fs/history/history.h"

/* Writes to standard output for NULL or "-". A regular file is replaced whole or not at all. */
int output_write(const char *path, const GString *text, struct failure *why);

/* Whether it is a terminal that can move its cursor. */
bool is_terminal(int fd);

/* Warns of files that the dataset lacks, and of ranges past a file's end. Paths from another
 * folder, or offsets into a disk, would import well and then do nothing. */
void warn_of_mismatch(const char *dataset, const struct history *history);

/* The option that sets output_write()'s path. */
#define OUTPUT_OPTION(path)                                                                        \
	{                                                                                          \
		"output", 'o', "FILE", "write to FILE instead of standard output", .value = (path) \
	}
