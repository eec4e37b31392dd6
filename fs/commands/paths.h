/* The paths that a user gives to a command, turned into the dataset's. */
#pragma once

#include <glib.h>
#include <stdbool.h>

#include "fs/base/failure.h"

#define PATHS_HELP                                                                          \
	"A PATH is a file or a folder in the mount or the dataset: absolute, or relative\n" \
	"to the mount or to the working directory. With -, paths are read from standard\n"  \
	"input, as find prints them with or without -print0.\n"

struct path_request {
	const char *command; /* for messages */
	bool must_exist;     /* of operands; the daemon finds out about those in a list */
	bool resolves_links; /* within the dataset too, which costs a lookup for each name */
	/* If not NULL, a bad line of a list is no failure, and its message is added here. */
	GPtrArray *bad_lines;
};

/* `operands` begins with the mount point. Gives a new array of new strings, in which "" is the top.
 */
int paths_read(const struct path_request *request, char **operands, GPtrArray **paths,
	       struct failure *why);
