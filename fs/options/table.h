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
	/* Stores a value in the field that lies at `offset` in struct invocation. An option that
	 * takes no value sets a bool there. Without a function, a value is a list of policies. */
	bool (*parse)(const char *value, void *field);
	size_t offset;
};

/* Ends with a NULL name. */
extern const struct option_spec option_specs[];

/* Whether `set` can change it: its field is in struct settings. */
bool option_is_setting(const struct option_spec *spec);

/* Applies one NAME or NAME=VALUE, which may also be one of mount(8)'s generic options. */
int option_apply(struct invocation *invocation, const char *option, struct failure *why);

/* Whether a list for -o gives a value to one of the options above. */
bool option_list_assigns(const char *list);

/* Cuts text at each `separator` that no backslash precedes. Other backslashes stay. */
GStrv split_escaped(const char *text, char separator);
