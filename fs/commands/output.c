#include "fs/commands/output.h"

#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/base/text.h"

/* For devices, pipes and links, which renaming would destroy. */
static int write_in_place(const char *path, const GString *text)
{
	FILE *file = fopen(path, "we");

	if (!file)
		return -errno;
	int error = fwrite(text->str, 1, text->len, file) < text->len ? -errno : 0;

	return fclose(file) && !error ? -errno : error;
}

static int replace(const char *path, mode_t mode, const GString *text)
{
	g_autofree char *draft = g_strconcat(path, ".XXXXXX", NULL);
	auto_fd fd = g_mkstemp_full(draft, O_WRONLY | O_CLOEXEC, (int)mode);

	if (fd < 0)
		return -errno;
	int error = write_fully(fd, text->str, text->len, 0);

	if (!error && (fsync(fd) || rename(draft, path)))
		error = -errno;
	if (error)
		unlink(draft);
	return error;
}

int output_write(const char *path, const GString *text, struct failure *why)
{
	struct stat status;
	int error;

	if (!path || g_str_equal(path, "-")) {
		/* An error stays with the stream, which is checked at exit. */
		fwrite(text->str, 1, text->len, stdout);
		return 0;
	}
	if (lstat(path, &status))
		error = replace(path, DEFFILEMODE, text);
	else if (S_ISREG(status.st_mode))
		error = replace(path, status.st_mode & ACCESSPERMS, text);
	else
		error = write_in_place(path, text);
	return error ? fail_errno(why, error, "cannot write %s", path) : 0;
}

bool is_terminal(int fd)
{
	return isatty(fd) && g_strcmp0(g_getenv("TERM"), "dumb");
}

enum { MAX_CHECKED_FILES = 100 };

void warn_of_missing_files(const char *dataset, const GPtrArray *paths)
{
	uint32_t count = MIN(paths->len, MAX_CHECKED_FILES), missing = 0;
	g_autofree char *example = NULL;

	for (uint32_t i = 0; i < count; i++) {
		g_autofree char *path = g_build_filename(dataset, paths->pdata[i], NULL);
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
