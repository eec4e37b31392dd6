/* The subcommands that hand a command to the daemon, with a history if it needs one. */
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/base/figures.h"
#include "fs/commands/commands.h"
#include "fs/commands/daemon.h"
#include "fs/commands/lease.h"
#include "fs/commands/output.h"
#include "fs/history/exchange.h"
#include "fs/options/options.h"

/* The subcommand's name is the daemon's command. */
int command_without_options(int argc, char **argv)
{
	static const char *const descriptions[][2] = {
		{ "flush", "Save what has been recorded to the catalog now.\n" },
		{ "pause", "Stop recording reads and optimizing by the timer. The store goes on "
			   "serving.\n" },
		{ "resume", "Record reads and optimize by the timer again.\n" },
		{ "forget", "Drop the history and the store. The dataset is not touched.\n" },
	};
	struct usage usage = { .operands = "MOUNTPOINT" };
	bool is_passing = g_str_equal(argv[0], "pause") || g_str_equal(argv[0], "resume");
	struct failure why;

	for (size_t i = 0; i < G_N_ELEMENTS(descriptions); i++)
		if (g_str_equal(argv[0], descriptions[i][0]))
			usage.description = descriptions[i][1];
	const char *mountpoint =
		lease_parse(&usage, is_passing ? USE_DAEMON : USE_STATE, argc, argv)[0];

	return daemon_exit_status(daemon_command_aloud(mountpoint, argv[0], &why), &why);
}

int command_verify(int argc, char **argv)
{
	const char *dataset = NULL;
	const struct usage_option options[] = {
		{ "dataset", 0, NULL, "also retire the copies that differ from the dataset",
		  .value = &dataset },
		{ 0 },
	};
	const struct usage usage = {
		.operands = "MOUNTPOINT",
		.description = "Check the catalog and every copy in the store, and fail if any is "
			       "damaged.\n"
			       "Ctrl-C cancels.\n",
		.options = options,
	};
	const char *mountpoint = lease_parse(&usage, USE_STATE, argc, argv)[0];
	struct failure why;

	return daemon_exit_status(
		daemon_command_aloud(mountpoint, dataset ? "verify --dataset" : "verify", &why),
		&why);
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
		       size_at(row, "est").text, size_at(row, "store_bytes").text,
		       size_at(row, "write_bytes").text);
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
		{ "dry-run", 'n', NULL, "only say what several redundancies would gain",
		  .value = &dry_run },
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
	const char *mountpoint = lease_parse(&usage, USE_STATE, argc, argv)[0];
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
	char **operands = lease_parse(&usage, USE_DAEMON, argc, argv);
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

int command_export(int argc, char **argv)
{
	const char *output = NULL;
	const struct usage_option options[] = {
		OUTPUT_OPTION(&output),
		{ 0 },
	};
	const struct usage usage = {
		.operands = "MOUNTPOINT",
		.description = "Write the history of reads as text, for any mount of the dataset "
			       "to import.\n",
		.options = options,
	};
	const char *mountpoint = lease_parse(&usage, USE_STATE, argc, argv)[0];
	struct failure why;
	g_autoptr(GString) text = g_string_new(NULL);
	int error = daemon_command(mountpoint, "flush", NULL, &why);

	error = error ?: daemon_read(mountpoint, "history", text, &why);
	return daemon_exit_status(error ?: output_write(output, text, &why), &why);
}

int command_import(int argc, char **argv)
{
	const struct usage usage = {
		.operands = "MOUNTPOINT FILE...",
		.description =
			"Add exported histories or plain traces to the mount's history.\n\n"
			"A trace is TSV or CSV with one read a line: microseconds, path,\n"
			"offset and length, or as its header says. Paths may be absolute.\n"
			"Re-reads that the page cache would serve are left out.\n"
			"FILE may be - for standard input. If one is bad, none is imported.\n"
			"Run 'huddlectl optimize' afterwards to lay out the store at once.\n",
	};
	char **operands = lease_parse(&usage, BEGIN_STATE, argc, argv);
	struct failure why;
	/* A mount that would refuse is told of before the files are read. */
	auto_fd control = daemon_open(operands[0], "control", O_WRONLY, &why);
	owned(history) history = history_new();
	json_auto_t *stats = NULL;
	int error = MIN(control, 0) ?: daemon_read_json(operands[0], "stats.json", &stats, &why);
	const struct trace_setting setting = {
		.roots = (const char *[]){ text_at(stats, "dataset"), operands[0], NULL },
	};

	for (char **path = operands + 1; !error && *path; path++)
		error = exchange_read_file(history, *path, &setting, &why);
	if (error)
		return exit_status(error, &why);
	g_autoptr(GString) merged = exchange_write(history);

	warn_of_mismatch(operands[0], history);
	return daemon_exit_status(daemon_hand_over(operands[0], "import", merged, &why), &why);
}
