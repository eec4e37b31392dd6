/* A subcommand's command line, described by a table, with GNU's habits: options before or after
 * the operands, unambiguous abbreviations, "--", --help and --version. */
#pragma once

#include <glib.h>
#include <stdlib.h>

#include "fs/base/failure.h"

enum { EXIT_USAGE = 2 };

struct usage_option {
	const char *name;	    /* without the dashes */
	char letter;		    /* 0 for none */
	const char *argument;	    /* its name in the help, or NULL if the option takes none */
	const char *help;	    /* one short line */
	const char **value;	    /* receives the argument, or the name if there is none */
	const char *const *choices; /* if not NULL, the only arguments allowed; ends with NULL */
	/* In place of `value`, for an option that may be repeated: */
	void (*take)(void *context, const char *argument);
};

struct usage {
	/* Such as "MOUNTPOINT FILE...": each word is required, and the dots allow more.
	 * What is in brackets may be left out. */
	const char *operands;
	const char *description;	    /* whole lines of at most 79 columns */
	const struct usage_option *options; /* ends with a NULL name; may be NULL */
	void *context;			    /* for their `take` */
	/* If not NULL, the command takes mount options, and this receives a copy of each list.
	 * Where -o is also the command's own, it is that unless it gives a value to a mount option.
	 */
	GPtrArray *option_lists;
	char ***command; /* if not NULL, receives the words after one operand and "--" */
};

/* Returns the operands, which end with NULL and belong to `argv`; argv[0] is the subcommand.
 * Exits after --help or --version, and with EXIT_USAGE after a mistake. */
char **usage_parse(const struct usage *usage, int argc, char **argv);

/* Reports a mistake on the command line, and exits with EXIT_USAGE. */
__attribute__((format(printf, 1, 2))) _Noreturn void usage_error(const char *format, ...);

/* The same for a `word` that is not among the `known`, such as: unknown KIND 'word'. */
_Noreturn void usage_unknown(const char *kind, const char *word, const char *const *known);

/* Reads an option's argument as a finite number, or exits with EXIT_USAGE. */
double usage_number(const char *option, const char *text);

_Noreturn void usage_version(void);

/* Turns a subcommand's result into its exit status, and prints the cause if it is negative. */
int exit_status(int result, const struct failure *why);
