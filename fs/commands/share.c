/* huddlectl export and import */
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/base/text.h"
#include "fs/commands/commands.h"
#include "fs/commands/daemon.h"
#include "fs/commands/output.h"
#include "fs/commands/usage.h"
#include "fs/exchange/exchange.h"

enum { MAX_CHECKED_FILES = 100 };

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

/* The file is private, and given to the mount's owner if that is not who runs this. */
static int hand_over(const char *mountpoint, uid_t owner, const GString *text, struct failure *why)
{
	g_autofree char *folder = g_canonicalize_filename(g_get_tmp_dir(), NULL);
	g_autofree char *path = g_build_filename(folder, "huddlectl-XXXXXX", NULL);
	auto_fd fd = g_mkstemp_full(path, O_WRONLY | O_CLOEXEC, 0600);

	if (fd < 0)
		return fail_errno(why, -errno, "cannot make a temporary file in %s", folder);
	g_autofree char *command = g_strconcat("import ", path, NULL);
	int error = write_fully(fd, text->str, text->len, 0);

	if (!error && owner != geteuid() && fchown(fd, owner, (gid_t)-1))
		error = -errno;
	if (error)
		fail_errno(why, error, "cannot write %s", path);
	else
		error = daemon_command_aloud(mountpoint, command, why);
	unlink(path);
	return error;
}

/* Paths from another folder or in another encoding would import well and then do nothing. */
static void warn_of_missing_files(const char *mountpoint, const GPtrArray *paths)
{
	uint32_t count = MIN(paths->len, MAX_CHECKED_FILES), missing = 0;
	g_autofree char *example = NULL;

	for (uint32_t i = 0; i < count; i++) {
		g_autofree char *path = g_build_filename(mountpoint, paths->pdata[i], NULL);
		struct stat status;

		if (lstat(path, &status) && errno == ENOENT && !missing++)
			example = text_printable(paths->pdata[i]);
	}
	if (missing)
		fprintf(stderr,
			"huddlectl: warning: the dataset lacks %u of the %s%u files named, such as "
			"'%s'\n",
			missing, count < paths->len ? "first " : "", count, example);
}

static int import(const char *mountpoint, char **paths, struct failure *why)
{
	auto_fd control = daemon_open(mountpoint, "control", O_WRONLY, why);
	owned(history) history = history_new();
	struct stat status;

	if (control < 0)
		return control;
	if (fstat(control, &status))
		return fail_errno(why, -errno, "cannot reach '%s'", mountpoint);
	for (; *paths; paths++) {
		int error = exchange_read_file(history, *paths, why);

		if (error)
			return error;
	}
	g_autoptr(GString) merged = exchange_write(history);

	warn_of_missing_files(mountpoint, history->paths);
	return hand_over(mountpoint, status.st_uid, merged, why);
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
