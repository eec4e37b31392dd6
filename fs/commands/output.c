#include "fs/commands/output.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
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

/* A range may well end past the file, or begin at its end: programs read until they get nothing. */
static void warn_of_ranges_past_ends(const struct history *history, const uint64_t *file_bytes,
				     uint32_t file_count)
{
	const GArray *extents = history->trace.extents;
	const struct extent *example = NULL;
	uint32_t checked = 0, past = 0;

	for (uint32_t i = 0; i < extents->len; i++) {
		const struct extent *extent = &g_array_index(extents, struct extent, i);

		if (extent->file >= file_count)
			continue;
		checked++;
		if (extent_begin(extent) > file_bytes[extent->file] && !past++)
			example = extent;
	}
	if (!example)
		return;
	g_autofree char *path = text_printable(history->paths->pdata[example->file]);

	fprintf(stderr,
		"huddlectl: warning: %u of the %u ranges checked lie past their files' ends, such "
		"as at offset %" PRIu64 " of '%s', which has %" PRIu64 " bytes\n",
		past, checked, extent_begin(example), path, file_bytes[example->file]);
}

void warn_of_mismatch(const char *dataset, const struct history *history)
{
	const GPtrArray *paths = history->paths;
	uint32_t count = MIN(paths->len, MAX_CHECKED_FILES), missing = 0;
	uint64_t file_bytes[MAX_CHECKED_FILES];
	g_autofree char *example = NULL;

	for (uint32_t i = 0; i < count; i++) {
		g_autofree char *path = g_build_filename(dataset, paths->pdata[i], NULL);
		struct stat status;
		int error = lstat(path, &status) ? -errno : 0;

		file_bytes[i] =
			!error && S_ISREG(status.st_mode) ? (uint64_t)status.st_size : UINT64_MAX;
		if (error == -ENOENT && !missing++)
			example = text_printable(paths->pdata[i]);
	}
	if (missing)
		fprintf(stderr,
			"huddlectl: warning: the dataset lacks %u of the %s%u files named, such as "
			"'%s'\n",
			missing, count < paths->len ? "first " : "", count, example);
	warn_of_ranges_past_ends(history, file_bytes, count);
}
