/* huddlectl export and import */
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"

#include "fs/commands/commands.h"
#include "fs/commands/daemon.h"
#include "fs/commands/missing.h"
#include "fs/commands/output.h"
#include "fs/commands/usage.h"
#include "fs/history/exchange.h"

static int export(const char *mountpoint, const char *path, struct failure *why)
{
	g_autoptr(GString) text = g_string_new(NULL);
	int error = daemon_command(mountpoint, "flush", NULL, why);

	error = error ?: daemon_read(mountpoint, "history", text, why);
	return error ?: output_write(path, text, why);
}

int command_export(int argc, char **argv)
{
	const char *output = NULL;
	const struct usage_option options[] = {
		{ .name = "output",
		  .letter = 'o',
		  .argument = "FILE",
		  .value = &output,
		  .help = "write to FILE instead of standard output" },
		{ 0 },
	};
	const struct usage usage = {
		.operands = "MOUNTPOINT",
		.description = "Write the history of reads as text, for any mount of the dataset "
			       "to import.\n",
		.options = options,
	};
	const char *mountpoint = usage_parse(&usage, argc, argv)[0];
	struct failure why;

	return daemon_exit_status(export(mountpoint, output, &why), &why);
}

static int import(const char *mountpoint, char **paths, struct failure *why)
{
	auto_fd control = daemon_open(mountpoint, "control", O_WRONLY, why);
	owned(history) history = history_new();

	if (control < 0)
		return control;

	for (; *paths; paths++) {
		int error = exchange_read_file(history, *paths, why);

		if (error)
			return error;
	}
	g_autoptr(GString) merged = exchange_write(history);

	warn_of_missing_files(mountpoint, history->paths);
	return daemon_hand_over(mountpoint, "import", merged, why);
}

int command_import(int argc, char **argv)
{
	const struct usage usage = {
		.operands = "MOUNTPOINT FILE...",
		.description =
			"Add exported histories or plain traces to the mount's history.\n\n"
			"A trace has one read a line: microseconds, path, offset and length, with "
			"tabs\n"
			"between. FILE may be - for standard input. If one is bad, none is "
			"imported.\n"
			"Run 'huddlectl optimize' afterwards to lay out the store at once.\n",
	};
	char **operands = usage_parse(&usage, argc, argv);
	struct failure why;

	return daemon_exit_status(import(operands[0], operands + 1, &why), &why);
}
