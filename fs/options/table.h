/* Every option that huddlefs knows, in one table that the parser and --help both read. */
#pragma once

#include <glib.h>
#include <stdbool.h>

#include "fs/options/invocation.h"

struct option_spec {
	const char *name;
	const char *value; /* as --help shows it; NULL for an option that takes none */
	const char *help;
	const char *expected; /* what a bad value is told that it should have been */
	/* One of the three. The first marks an option that `set` can change. */
	bool (*set)(struct settings *settings, const char *value);
	bool (*apply)(struct invocation *invocation, const char *value);
	int (*tune)(struct tuning *tuning, const char *value, struct failure *why);
};

/* Ends with a NULL name. */
extern const struct option_spec option_specs[];

/* Applies one NAME or NAME=VALUE, which may also be one of mount(8)'s generic options. */
int option_apply(struct invocation *invocation, const char *option, struct failure *why);

/* Cuts text at each `separator` that no backslash precedes. Other backslashes stay. */
GStrv split_escaped(const char *text, char separator);
