/* The commands that are written to the control file. */
#pragma once

#include "fs/control/actions.h"

enum { MAX_COMMAND_BYTES = 8192, MAX_PATH_LIST_BYTES = 256 << 20 };

struct control_command {
	const char *name;
	const char *argument; /* what it takes, for messages; NULL if nothing */
	int (*run)(struct engine *engine, struct control_action *action, struct failure *why);
	const char *option; /* the one word that may follow it, or NULL */
	bool may_lack_argument;
};

/* Takes one line in any letter case, with any blanks and line ends around it. `argument` is a new
 * string. Text that is all blank gives no command, and no error. */
int control_parse(const char *text, size_t length, const struct control_command **command,
		  char **argument, struct failure *why);
