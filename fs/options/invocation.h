/* The command line of huddlefs. */
#pragma once

#include <getopt.h>
#include <glib.h>
#include <stdio.h>

#include "fs/options/options.h"

enum action { ACTION_MOUNT, ACTION_HELP, ACTION_VERSION };

/* Who may use the mount. */
enum audience { AUDIENCE_OWNER, AUDIENCE_OWNER_AND_ROOT, AUDIENCE_EVERYONE };

struct invocation {
	enum action action;
	char *dataset;
	char *mountpoint;
	struct options options;
	enum audience audience;
	bool foreground;
	bool debug;
	bool remounts;
	bool kernel_checks_access;
	bool auto_unmount;
	unsigned long flags;	    /* MS_NOEXEC and its kind */
	GPtrArray *generic_options; /* for libfuse: "fsname=NAME", ... */
	GPtrArray *assignments;	    /* of the settings, as they were given */
	GPtrArray *lasting_options; /* all but the folders, and those that steer the process */
};

/* Gives it the defaults. */
void invocation_init(struct invocation *invocation);

/* Reads the words after the program's name, up to a NULL, and touches only getopt's state: paths
 * stay as typed, and the state and the stores may be NULL, until invocation_locate(). Call
 * invocation_clear() whether it succeeds or not. */
int invocation_parse(struct invocation *invocation, char *const *words, struct failure *why);
void invocation_clear(struct invocation *invocation);

/* Makes every path absolute and canonical, fills in the default ones, and refuses folders that lie
 * inside one another in a way that cannot work. It creates nothing. */
int invocation_locate(struct invocation *invocation, struct failure *why);

/* remembered.c. The invocation must have been located. */

/* Its options as one list for -o, without the state. */
GString *invocation_describe(const struct invocation *invocation);
/* Saves that in the state, whose lock the caller holds. */
void invocation_remember(const struct invocation *invocation);
/* A new string with what was saved, which is empty if nothing was. */
char *invocation_recall(const char *state);

void invocation_print_help(FILE *stream);

/* --foreground and its kind. It ends with a NULL name. */
extern const struct option long_flags[];
