/* Where huddlectl's results and warnings go. */
#pragma once

#include <glib.h>
#include <stdbool.h>

#include "fs/base/failure.h"

/* Writes to standard output for NULL or "-". A regular file is replaced whole or not at all. */
int output_write(const char *path, const GString *text, struct failure *why);

/* Whether it is a terminal that can move its cursor. */
bool is_terminal(int fd);

/* Paths from another folder or in another encoding would import well and then do nothing. */
void warn_of_missing_files(const char *dataset, const GPtrArray *paths);

/* The option that sets output_write()'s path. */
#define OUTPUT_OPTION(path)                                                                        \
	{                                                                                          \
		"output", 'o', "FILE", "write to FILE instead of standard output", .value = (path) \
	}
