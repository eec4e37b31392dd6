#include "fs/commands/usage.h"

#include <getopt.h>
#include <glib.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>

#include "fs/base/suggest.h"
#include "fs/base/text.h"
#include "fs/options/table.h"

enum { MAX_OPTIONS = 16, FIRST_LONG_CODE = 256 };

static const struct usage_option help_option = { .name = "help",
						 .letter = 'h',
						 .help = "show this help and exit" };
static const struct usage_option version_option = { .name = "version",
						    .help = "show the version and exit" };

static const struct usage_option mount_option = {
	"options", 'o', "LIST", .help = "mount options, as for huddlefs; may be repeated"
};

/* Named in the hint that follows a mistake. */
static const char *subcommand;

void usage_error(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	char *message = g_strdup_vprintf(format, arguments);
	va_end(arguments);
	char *line = text_printable(message);

	fprintf(stderr, "huddlectl: %s\nTry 'huddlectl %s%s--help' for more information.\n", line,
		subcommand ? subcommand : "", subcommand ? " " : "");
	g_free(line);
	g_free(message);
	exit(EXIT_USAGE);
}

void usage_unknown(const char *kind, const char *word, const char *const *known)
{
	const char *nearest = suggest_nearest(word, known);

	if (nearest)
		usage_error("unknown %s '%s'; did you mean '%s'?", kind, word, nearest);
	usage_error("unknown %s '%s'", kind, word);
}

double usage_number(const char *option, const char *text)
{
	char *end;
	double number = g_ascii_strtod(text, &end);

	if (end == text || *end || !isfinite(number))
		usage_error("--%s needs a number, not '%s'", option, text);
	return number;
}

void usage_version(void)
{
	puts("huddlectl (" PACKAGE_NAME ") " PACKAGE_VERSION);
	exit(EXIT_SUCCESS);
}

int exit_status(int result, const struct failure *why)
{
	if (result >= 0)
		return EXIT_SUCCESS;
	fprintf(stderr, "huddlectl: %s\n", why->message);
	return EXIT_FAILURE;
}

/* A subcommand's own options and the common ones, also in the forms that getopt_long() takes. */
struct option_table {
	int count;
	const struct usage_option *options[MAX_OPTIONS];
	struct option words[MAX_OPTIONS + 1];
	char letters[2 * MAX_OPTIONS + 2];
};

static void add_option(struct option_table *table, const struct usage_option *option)
{
	char letter[] = { option->letter, option->argument ? ':' : '\0', '\0' };

	g_assert(table->count < MAX_OPTIONS);
	table->options[table->count] = option;
	table->words[table->count] = (struct option){
		.name = option->name,
		.has_arg = option->argument ? required_argument : no_argument,
		.val = FIRST_LONG_CODE + table->count,
	};
	table->count++;
	g_strlcat(table->letters, letter, sizeof(table->letters));
}

static const struct usage_option *option_for(const struct option_table *table, int code)
{
	if (code >= FIRST_LONG_CODE)
		return table->options[code - FIRST_LONG_CODE];
	for (int i = 0; code && i < table->count; i++)
		if (table->options[i]->letter == code)
			return table->options[i];
	return NULL;
}

static _Noreturn void show_help(const struct usage *usage, const struct option_table *table)
{
	printf("Usage: huddlectl %s [OPTION]... %s\n%s\nOptions:\n", subcommand, usage->operands,
	       usage->description);
	for (int i = 0; i < table->count; i++) {
		const struct usage_option *option = table->options[i];
		g_autofree char *word = g_strjoin("=", option->name, option->argument, NULL);

		if (option->letter && option_for(table, option->letter) == option)
			printf("  -%c, --%-16s  %s\n", option->letter, word, option->help);
		else
			printf("      --%-16s  %s\n", word, option->help);
	}
	exit(EXIT_SUCCESS);
}

static _Noreturn void reject_option(const struct option_table *table, char *word)
{
	const char *names[MAX_OPTIONS + 1] = { 0 };
	const struct usage_option *option = option_for(table, optopt);

	if (option)
		usage_error("option '--%s' %s argument", option->name,
			    option->argument ? "needs an" : "takes no");
	if (optopt)
		usage_error("unknown option '-%c'", optopt);
	for (int i = 0; i < table->count; i++)
		names[i] = table->options[i]->name;
	word[strcspn(word, "=")] = '\0';
	const char *nearest = suggest_nearest(word + strlen("--"), names);

	if (nearest)
		usage_error("unknown option '%s'; did you mean '--%s'?", word, nearest);
	usage_error("unknown option '%s'", word);
}

/* `expected` is as in struct usage. */
static void check_operands(const char *expected, char **operands)
{
	for (; *expected; operands++) {
		if (*expected == '[')
			return;
		if (*expected == '-')
			break;
		if (!*operands)
			usage_error("missing %.*s", (int)strcspn(expected, " ."), expected);
		expected += strcspn(expected, " .");
		if (*expected == '.')
			return;
		expected += strspn(expected, " ");
	}
	if (*operands)
		usage_error("extra operand '%s'", *operands);
}

char **usage_parse(const struct usage *usage, int argc, char **argv)
{
	struct option_table table = { .letters = ":" };
	char **command = NULL;

	/* The words after "--" are the command's, and not ours. */
	for (int i = 1; usage->command && i < argc; i++) {
		if (g_str_equal(argv[i], "--")) {
			*usage->command = command = argv + i + 1;
			argv[i] = NULL;
			argc = i;
		}
	}
	subcommand = argv[0];
	for (const struct usage_option *own = usage->options; own && own->name; own++)
		add_option(&table, own);
	if (usage->option_lists)
		add_option(&table, &mount_option);
	add_option(&table, &help_option);
	add_option(&table, &version_option);
	for (int code; (code = getopt_long(argc, argv, table.letters, table.words, NULL)) != -1;) {
		const struct usage_option *option = option_for(&table, code);

		if (!option)
			reject_option(&table, argv[optind - 1]);
		if (option == &help_option)
			show_help(usage, &table);
		if (option == &version_option)
			usage_version();
		if (option->choices && !g_strv_contains(option->choices, optarg))
			usage_unknown(option->name, optarg, option->choices);
		if (option == &mount_option ||
		    (code == 'o' && usage->option_lists && option_list_assigns(optarg)))
			g_ptr_array_add(usage->option_lists, g_strdup(optarg));
		else if (option->take)
			option->take(usage->context, optarg);
		else
			*option->value = option->argument ? optarg : option->name;
	}
	if (usage->command && argv[optind] && !(command && *command))
		usage_error("missing '-- COMMAND'");
	check_operands(usage->operands, argv + optind);
	return argv + optind;
}
