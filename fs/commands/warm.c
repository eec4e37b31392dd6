/* huddlectl warm and evict */
#include <fcntl.h>
#include <stdlib.h>

#include "fs/base/cleanup.h"
#include "fs/base/input.h"
#include "fs/base/path.h"
#include "fs/commands/commands.h"
#include "fs/commands/daemon.h"
#include "fs/commands/usage.h"
#include "fs/control/command.h"

#define PATHS_HELP                                                                          \
	"A PATH is a file or a folder, relative to the mount or absolute within it. With\n" \
	"-, the paths are read from standard input, one a line. If one is bad, nothing\n"   \
	"is changed.\n"

struct path_list {
	const char *command;
	const char *top; /* canonical */
	bool must_exist;
	GString *text; /* as the daemon takes it */
};

static int add_path(struct path_list *list, const char *path, struct failure *why)
{
	g_autofree char *whole =
		g_path_is_absolute(path) ? g_strdup(path) : g_build_filename(list->top, path, NULL);
	g_autofree char *resolved = path_resolve(whole);

	if (!*path)
		return fail(why, -ENOENT, "cannot %s an empty path; '.' is the whole mount",
			    list->command);
	if (!path_is_under(resolved + 1, list->top + 1))
		return fail(why, -EINVAL, "cannot %s '%s': it is outside the mount %s",
			    list->command, path, list->top);
	if (access(resolved, F_OK) && (list->must_exist || errno != ENOENT))
		return fail_errno(why, -errno, "cannot %s '%s'", list->command, path);
	const char *inside = resolved + strlen(list->top);

	g_string_append(list->text, *inside ? inside + (*inside == '/') : ".");
	g_string_append_c(list->text, '\0');
	return 0;
}

static int add_lines(struct path_list *list, struct failure *why)
{
	g_auto(input_text) input = { 0 };
	struct failure cause;
	int error = input_read(&input, "-", MAX_PATH_LIST_BYTES, why);

	for (char *line; !error && (line = input_next_line(&input));) {
		g_autofree char *whole = g_canonicalize_filename(line, list->top);

		if (!line[strspn(line, " \t")])
			continue;
		/* Blanks around a line belong to the name only if there is such a file. */
		error = add_path(list, access(whole, F_OK) ? g_strstrip(line) : line, &cause);
		if (error)
			input_fail(&input, why, error, "%s", cause.message);
	}
	return error;
}

static int send_paths(const char *command, struct path_list *list, char **operands,
		      struct failure *why)
{
	auto_fd control = daemon_open(operands[0], "control", O_WRONLY, why);
	g_autofree char *top = realpath(operands[0], NULL);
	g_autoptr(GString) text = list->text = g_string_new(NULL);
	int error = MIN(control, 0);

	if (!error && !(list->top = top))
		return fail_errno(why, -errno, "cannot reach '%s'", operands[0]);
	for (char **path = operands + 1; !error && *path; path++)
		error = g_str_equal(*path, "-") ? add_lines(list, why) : add_path(list, *path, why);
	return error ?: daemon_hand_over(operands[0], command, text, why);
}

int command_warm(int argc, char **argv)
{
	const char *pin = NULL;
	const struct usage_option options[] = {
		{ "pin", 'p', NULL, "keep the copies until they are evicted", .value = &pin },
		{ 0 },
	};
	const struct usage usage = {
		.operands = "MOUNTPOINT [PATH...]",
		.description =
			"Copy files into the store now; with no PATH, what the history has read.\n"
			"Ctrl-C cancels, and keeps what has been copied.\n\n" PATHS_HELP,
		.options = options,
	};
	char **operands = usage_parse(&usage, argc, argv);
	struct failure why;
	int error = operands[1]
			    ? send_paths(pin ? "warm --pin --list" : "warm --list",
					 &(struct path_list){ "warm", .must_exist = true },
					 operands, &why)
			    : daemon_command_aloud(operands[0], pin ? "warm --pin" : "warm", &why);

	return daemon_exit_status(error, &why);
}

int command_evict(int argc, char **argv)
{
	const struct usage usage = {
		.operands = "MOUNTPOINT PATH...",
		.description = "Drop the copies, the pins and the history of files. The dataset is "
			       "not touched.\n\n" PATHS_HELP,
	};
	char **operands = usage_parse(&usage, argc, argv);
	struct failure why;

	return daemon_exit_status(send_paths("evict --list",
					     &(struct path_list){ .command = "evict" }, operands,
					     &why),
				  &why);
}
