/* The subcommands that hand a command to the daemon. */
#include <stdio.h>

#include "fs/base/text.h"
#include "fs/commands/commands.h"
#include "fs/commands/daemon.h"
#include "fs/commands/figures.h"
#include "fs/commands/usage.h"
#include "fs/options/options.h"

/* The subcommand's name is the daemon's command. */
static int pass_on(int argc, char **argv, const char *description)
{
	const struct usage usage = { .operands = "MOUNTPOINT", .description = description };
	char **operands = usage_parse(&usage, argc, argv);
	struct failure why;

	return daemon_exit_status(daemon_command_aloud(operands[0], argv[0], &why), &why);
}

int command_verify(int argc, char **argv)
{
	const char *dataset = NULL;
	const struct usage_option options[] = {
		{ .name = "dataset",
		  .value = &dataset,
		  .help = "also retire the copies that differ from the dataset" },
		{ 0 },
	};
	const struct usage usage = {
		.operands = "MOUNTPOINT",
		.description = "Check the catalog and every copy in the store, and fail if any is "
			       "damaged.\n"
			       "Ctrl-C cancels.\n",
		.options = options,
	};
	const char *mountpoint = usage_parse(&usage, argc, argv)[0];
	struct failure why;

	return daemon_exit_status(
		daemon_command_aloud(mountpoint, dataset ? "verify --dataset" : "verify", &why),
		&why);
}

int command_flush(int argc, char **argv)
{
	return pass_on(argc, argv, "Save what has been recorded to the catalog now.\n");
}

int command_pause(int argc, char **argv)
{
	return pass_on(
		argc, argv,
		"Stop recording reads and optimizing by the timer. The store goes on serving.\n");
}

int command_resume(int argc, char **argv)
{
	return pass_on(argc, argv, "Record reads and optimize by the timer again.\n");
}

int command_forget(int argc, char **argv)
{
	return pass_on(argc, argv, "Drop the history and the store. The dataset is not touched.\n");
}

static int print_preview(const char *mountpoint, struct failure *why)
{
	json_auto_t *stats = NULL;
	int error = daemon_command(mountpoint, "preview", &stats, why);
	const json_t *preview = value_at(stats, "preview");

	if (error)
		return error;
	if (!json_array_size(preview)) {
		puts("Nothing has been recorded that could be laid out.");
		return 0;
	}
	printf("%10s  %13s  %11s  %10s  %10s  %10s\n", "redundancy", "waiting saved", "seeks/req.",
	       "EST", "store", "to write");
	for (size_t i = 0; i < json_array_size(preview); i++) {
		const json_t *row = json_array_get(preview, i);

		printf("%10.2f  %12.0f%%  %11.2f  %10s  %10s  %10s\n", number_at(row, "redundancy"),
		       100 * number_at(row, "gain"), number_at(row, "seeks"),
		       size_words(number_at(row, "est")).text,
		       size_words(number_at(row, "store_bytes")).text,
		       size_words(number_at(row, "write_bytes")).text);
	}
	printf("Waiting is modelled on recent reads, against the bare dataset.\n"
	       "The bound on redundancy is %g.\n"
	       "Nothing was written.\n",
	       number_at(stats, "settings.redundancy"));
	return 0;
}

int command_optimize(int argc, char **argv)
{
	const char *dry_run = NULL;
	const struct usage_option options[] = {
		{ .name = "dry-run",
		  .letter = 'n',
		  .value = &dry_run,
		  .help = "only say what several redundancies would gain" },
		{ 0 },
	};
	const struct usage usage = {
		.operands = "MOUNTPOINT",
		.description =
			"Find a layout for what has been read, and rewrite the store if that "
			"pays.\n"
			"Readers go on meanwhile. Ctrl-C cancels, and keeps the present layout.\n",
		.options = options,
	};
	const char *mountpoint = usage_parse(&usage, argc, argv)[0];
	struct failure why;

	return daemon_exit_status(dry_run ? print_preview(mountpoint, &why)
					  : daemon_command_aloud(mountpoint, "optimize", &why),
				  &why);
}

int command_set(int argc, char **argv)
{
	const struct usage usage = {
		.operands = "MOUNTPOINT NAME=VALUE...",
		.description =
			"Change mount options until the next unmount. If one is wrong, none is "
			"changed.\n"
			"NAME is redundancy, max_size, cache, interval, device, keep, fill or\n"
			"optimizer_memory; see huddlefs(1).\n",
	};
	char **operands = usage_parse(&usage, argc, argv);
	struct settings trial = default_settings;
	struct failure why;
	int error = 0;

	for (char **assignment = operands + 1; *assignment; assignment++)
		if (settings_assign(&trial, *assignment, &why))
			usage_error("%s", why.message);
	for (char **assignment = operands + 1; *assignment && !error; assignment++) {
		g_autofree char *command = g_strconcat("set ", *assignment, NULL);

		error = daemon_command_aloud(operands[0], command, &why);
	}
	return daemon_exit_status(error, &why);
}
