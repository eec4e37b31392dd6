/* huddlectl: finds the subcommand and runs it. */
#include <errno.h>
#include <glib.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/base/heap.h"
#include "fs/commands/commands.h"
#include "fs/commands/usage.h"

static int command_help(int argc, char **argv);

static const struct command {
	const char *name;
	int (*run)(int argc, char **argv);
	const char *summary;
} commands[] = {
	{ "run", command_run, "run one command with a dataset mounted in place" },
	{ "stop", command_stop, "end the daemon that jobs have left to optimize" },
	{ "stats", command_stats, "show what a mount has learned and how much it helps" },
	{ "report", command_report, "draw the layout as an HTML page" },
	{ "optimize", command_optimize, "find a layout now, and rewrite the store if that pays" },
	{ "warm", command_warm, "copy files into the store now" },
	{ "list", command_list, "show which files the store has" },
	{ "unpin", command_unpin, "let pinned files leave the store like others" },
	{ "evict", command_evict, "drop files from the store" },
	{ "verify", command_verify, "check the catalog and the store for damage" },
	{ "flush", command_without_options, "save what has been recorded" },
	{ "pause", command_without_options, "stop recording and optimizing" },
	{ "resume", command_without_options, "record and optimize again" },
	{ "forget", command_without_options, "drop the history and the store" },
	{ "set", command_set, "change options of a running mount" },
	{ "export", command_export, "write the history for other machines" },
	{ "import", command_import, "add exported histories or plain traces" },
	{ "simulate", command_simulate, "tell what a history would gain, with no mount" },
	{ "place", command_place, "place objects on disks by their demand" },
	{ "solve", command_solve, "find a layout for the requirements in a file" },
	{ "help", command_help, "show this help, or a command's" },
};

static const struct command *find_command(const char *name)
{
	const char *names[G_N_ELEMENTS(commands) + 1] = { 0 };

	for (size_t i = 0; i < G_N_ELEMENTS(commands); i++) {
		if (g_str_equal(name, commands[i].name))
			return &commands[i];
		names[i] = commands[i].name;
	}
	usage_unknown("command", name, names);
}

static int show_overview(void)
{
	puts("Usage: huddlectl COMMAND [OPTION]... [OPERAND]...\n"
	     "Inspect and steer a huddlefs mount, or run its optimizers on your own input.\n"
	     "A dataset that is not mounted may stand for MOUNTPOINT.\n\n"
	     "Commands:");
	for (size_t i = 0; i < G_N_ELEMENTS(commands); i++)
		printf("  %-9s  %s\n", commands[i].name, commands[i].summary);
	puts("\nOptions:\n"
	     "  -h, --help     show this help and exit\n"
	     "      --version  show the version and exit\n\n"
	     "The exit status is 0 for success, 1 for failure and 2 for a mistake in usage.\n"
	     "See 'huddlectl COMMAND --help' and huddlectl(1) for more.");
	return EXIT_SUCCESS;
}

static int command_help(int argc, char **argv)
{
	if (argc < 2 || argv[1][0] == '-' || g_str_equal(argv[1], "help"))
		return show_overview();
	return find_command(argv[1])->run(2, (char *[]){ argv[1], "--help", NULL });
}

/* Output that was lost, to a full disk for one, is a failure however the program ends. */
static void check_output(void)
{
	errno = 0;
	if (!fflush(stdout) && !ferror(stdout))
		return;
	fprintf(stderr, "huddlectl: cannot write the output: %s\n",
		g_strerror(errno ? errno : EIO));
	_exit(EXIT_FAILURE);
}

int main(int argc, char **argv)
{
	atexit(check_output);
	heap_exit_when_exhausted("huddlectl: ran out of memory\n", EXIT_FAILURE);
	if (argc < 2)
		usage_error("missing command");
	if (g_str_equal(argv[1], "--help") || g_str_equal(argv[1], "-h"))
		return show_overview();
	if (g_str_equal(argv[1], "--version"))
		usage_version();
	if (argv[1][0] == '-')
		usage_unknown("option", argv[1], (const char *[]){ "--help", "--version", NULL });
	return find_command(argv[1])->run(argc - 1, argv + 1);
}
