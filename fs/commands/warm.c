/* huddlectl warm, evict and unpin */
#include <stdio.h>

#include "fs/base/figures.h"
#include "fs/commands/commands.h"
#include "fs/commands/daemon.h"
#include "fs/commands/lease.h"
#include "fs/commands/paths.h"

static int send_paths(const char *command, const struct path_request *request, char **operands,
		      struct failure *why)
{
	g_autoptr(GPtrArray) paths = NULL;
	g_autoptr(GString) text = g_string_new(NULL);
	int error = paths_read(request, operands, &paths, why);

	for (unsigned i = 0; !error && i < paths->len; i++) {
		const char *path = paths->pdata[i];

		g_string_append_c(g_string_append(text, *path ? path : "."), '\0');
	}
	return error ?: daemon_hand_over(operands[0], command, text, why);
}

/* Adds those of the command that has failed for this cause, unless the cause names them already. */
static void add_daemons_failures(GPtrArray *failures, const char *mountpoint, const char *cause)
{
	json_auto_t *stats = NULL;
	json_t *failure;
	size_t i;

	if (daemon_read_json(mountpoint, "stats.json", &stats, NULL) ||
	    !g_str_has_suffix(cause, text_at(stats, "last_command.error")))
		return;
	json_array_foreach(value_at(stats, "last_command.failures"), i, failure)
		if (json_is_string(failure) && !strstr(cause, json_string_value(failure)))
			g_ptr_array_add(failures, text_printable(json_string_value(failure)));
}

int command_warm(int argc, char **argv)
{
	const char *pin = NULL;
	const struct usage_option options[] = {
		{ "pin", 'p', NULL, "keep the copies until they are unpinned or evicted",
		  .value = &pin },
		{ 0 },
	};
	const struct usage usage = {
		.operands = "MOUNTPOINT [PATH...]",
		.description =
			"Copy files into the store now; with no PATH, what the history has read.\n"
			"Links are followed within the dataset. A file that cannot be taken is "
			"named at\n"
			"the end. Ctrl-C cancels, and keeps what has been copied.\n\n" PATHS_HELP,
		.options = options,
	};
	char **operands = lease_parse(&usage, BEGIN_STATE, argc, argv);
	g_autoptr(GPtrArray) failures = g_ptr_array_new_with_free_func(g_free);
	struct path_request request = { "warm", .must_exist = true, .bad_lines = failures };
	struct failure why;
	int error = operands[1]
			    ? send_paths(pin ? "warm --pin --list" : "warm --list", &request,
					 operands, &why)
			    : daemon_command_aloud(operands[0], pin ? "warm --pin" : "warm", &why);

	if (error)
		add_daemons_failures(failures, operands[0], why.message);
	fflush(stdout);
	for (unsigned i = 0; i < failures->len; i++)
		fprintf(stderr, "huddlectl: %s\n", (char *)failures->pdata[i]);
	return daemon_exit_status(error, &why) ?: failures->len ? EXIT_FAILURE : EXIT_SUCCESS;
}

/* The subcommand's name is the daemon's command. */
static int drop(const char *description, int argc, char **argv)
{
	const struct usage usage = { .operands = "MOUNTPOINT PATH...", .description = description };
	g_autofree char *command = g_strconcat(argv[0], " --list", NULL);
	struct path_request request = { .command = argv[0] };
	char **operands = lease_parse(&usage, USE_STATE, argc, argv);
	struct failure why;

	return daemon_exit_status(send_paths(command, &request, operands, &why), &why);
}

int command_evict(int argc, char **argv)
{
	return drop(
		"Drop the copies, the pins and the history of files. The dataset is not touched.\n"
		"If one path is bad, nothing is changed.\n\n" PATHS_HELP,
		argc, argv);
}

int command_unpin(int argc, char **argv)
{
	return drop("Drop the pins of files and folders, and keep their copies and their history.\n"
		    "If one path is bad, nothing is changed.\n\n" PATHS_HELP,
		    argc, argv);
}
