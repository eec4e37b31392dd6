/* A list may have a million paths, and on a share each lookup is a round trip. So a path is
 * resolved only up to the top of the mount or the dataset, and the rest is left to the daemon. */
#include "fs/commands/paths.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/base/figures.h"
#include "fs/base/input.h"
#include "fs/base/path.h"
#include "fs/commands/daemon.h"
#include "fs/control/command.h"

enum base { BASE_UNKNOWN, BASE_MOUNT, BASE_WORKING_DIRECTORY };

struct reader {
	const struct path_request *request;
	const char *top, *dataset, *working_directory; /* canonical */
	GHashTable *resolved; /* each path that has been resolved, to the result or NULL */
	GPtrArray *paths;
};

static const char *inside(const struct reader *reader, const char *place)
{
	return path_below(place, reader->top) ?: path_below(place, reader->dataset);
}

/* A new string: the dataset's path for one that is given from a folder, or NULL if it is outside.
 */
static char *locate(const struct reader *reader, const char *folder, const char *path)
{
	g_auto(GStrv) names = g_strsplit(path, "/", -1);
	g_autofree char *place = g_strdup(g_path_is_absolute(path) ? "/" : folder);

	for (char **name = names; *name; name++) {
		if (!**name || g_str_equal(*name, "."))
			continue;
		g_autofree char *before = place;

		place = g_build_filename(before, *name, NULL);
		/* Where ".." leads depends on the links before it. */
		if (inside(reader, place) && !g_str_equal(*name, ".."))
			continue;
		void *resolved;

		if (!g_hash_table_lookup_extended(reader->resolved, place, NULL, &resolved)) {
			resolved = inside(reader, before) ? path_resolve(place)
							  : realpath(place, NULL);
			g_hash_table_insert(reader->resolved, g_strdup(place), resolved);
		}
		if (!resolved)
			return NULL;
		g_free(place);
		place = g_strdup(resolved);
	}
	return g_strdup(inside(reader, place));
}

static bool exists(const struct reader *reader, const char *path)
{
	g_autofree char *whole = path ? g_build_filename(reader->top, path, NULL) : NULL;

	return whole && !lstat(whole, &(struct stat){ 0 });
}

/* What a path is relative to, if only one of the two has it. Sets `is_ambiguous` if they have
 * different files of that name. */
static enum base base_of(const struct reader *reader, const char *path, bool *is_ambiguous)
{
	g_autofree char *from_here = locate(reader, reader->working_directory, path);
	g_autofree char *from_top = from_here ? locate(reader, reader->top, path) : NULL;

	if (!from_here || !g_strcmp0(from_here, from_top))
		return BASE_UNKNOWN;
	bool is_here = exists(reader, from_here), is_at_top = exists(reader, from_top);

	*is_ambiguous |= is_here && is_at_top;
	if (is_here != is_at_top)
		return is_here ? BASE_WORKING_DIRECTORY : BASE_MOUNT;
	/* A path that leads from outside into the mount is hardly meant otherwise. */
	return is_here || inside(reader, reader->working_directory) ? BASE_UNKNOWN
								    : BASE_WORKING_DIRECTORY;
}

/* The paths of one list have one base, which is the mount unless one of them shows otherwise. */
static enum base base_of_all(const struct reader *reader, char **paths)
{
	bool is_ambiguous = false;

	for (char **path = paths; *path; path++) {
		enum base base = **path && strcmp(*path, "-")
					 ? base_of(reader, *path, &is_ambiguous)
					 : BASE_UNKNOWN;

		if (base)
			return base;
	}
	if (is_ambiguous)
		fputs("huddlectl: warning: the paths are taken from the top of the mount, though "
		      "the "
		      "working directory has them too; give absolute ones to choose\n",
		      stderr);
	return BASE_MOUNT;
}

static char *locate_from(const struct reader *reader, enum base base, const char *path)
{
	return (base == BASE_WORKING_DIRECTORY ? locate(reader, reader->working_directory, path)
					       : NULL)
		       ?: locate(reader, reader->top, path);
}

static int add_path(struct reader *reader, enum base base, const char *given, bool is_operand,
		    struct failure *why)
{
	const struct path_request *request = reader->request;
	g_autofree char *path = locate_from(reader, base, given);
	g_autofree char *whole = path ? g_build_filename(reader->top, path, NULL) : NULL;
	g_autofree char *resolved =
		path && (is_operand || request->resolves_links) ? path_resolve(whole) : NULL;
	struct stat status;

	if (!path || (is_operand && !inside(reader, resolved)))
		return fail(why, -EINVAL, "cannot %s '%s': it is outside the mount %s",
			    request->command, given, reader->top);
	if (is_operand && request->must_exist) {
		if (stat(whole, &status))
			return fail_errno(why, -errno, "cannot %s '%s'", request->command, given);
		if (!S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode))
			return fail(why, -EINVAL, "'%s' is neither a regular file nor a folder",
				    given);
	}
	g_ptr_array_add(
		reader->paths,
		g_strdup(request->resolves_links ? inside(reader, resolved) ?: path : path));
	return 0;
}

/* Blanks around a line belong to the name only if there is such a file. */
static char *trim_line(const struct reader *reader, char *line)
{
	if (!*line || (!g_ascii_isspace(*line) && !g_ascii_isspace(line[strlen(line) - 1])))
		return line;
	g_autofree char *from_top = locate(reader, reader->top, line);
	g_autofree char *from_here = locate(reader, reader->working_directory, line);

	return exists(reader, from_top) || exists(reader, from_here) ? line : g_strstrip(line);
}

static int add_list(struct reader *reader, struct failure *why)
{
	g_auto(input_text) input = { 0 };
	g_autoptr(GPtrArray) lines = g_ptr_array_new();
	struct failure cause;
	int error = input_read_names(&input, "-", MAX_PATH_LIST_BYTES, why);

	if (error)
		return error;
	for (char *line; (line = input_next_line(&input));)
		g_ptr_array_add(lines, trim_line(reader, line));
	g_ptr_array_add(lines, NULL);
	enum base base = base_of_all(reader, (char **)lines->pdata);

	for (input.line_number = 1; input.line_number < lines->len; input.line_number++) {
		const char *line = lines->pdata[input.line_number - 1];

		if (!*line || !(error = add_path(reader, base, line, false, &cause)))
			continue;
		input_fail(&input, why, error, "%s", cause.message);
		if (!reader->request->bad_lines)
			return error;
		g_ptr_array_add(reader->request->bad_lines, g_strdup(why->message));
	}
	return 0;
}

static int add_operands(struct reader *reader, char **operands, struct failure *why)
{
	enum base base = base_of_all(reader, operands);
	int error = 0;

	for (char **path = operands; !error && *path; path++) {
		if (!**path)
			error = fail(why, -ENOENT,
				     "cannot %s an empty path; '.' is the whole mount",
				     reader->request->command);
		else if (g_str_equal(*path, "-"))
			error = add_list(reader, why);
		else
			error = add_path(reader, base_of(reader, *path, &(bool){ false }) ?: base,
					 *path, true, why);
	}
	return error;
}

int paths_read(const struct path_request *request, char **operands, GPtrArray **paths,
	       struct failure *why)
{
	/* A mount that would refuse is told of before a list is read. */
	auto_fd control = daemon_open(operands[0], "control", O_WRONLY, why);
	json_auto_t *stats = NULL;
	int error =
		control < 0 ? control : daemon_read_json(operands[0], "stats.json", &stats, why);

	if (error)
		return error;
	g_autofree char *top = path_resolve(operands[0]), *working_directory = path_resolve(".");
	const char *dataset = text_at(stats, "dataset");
	g_autoptr(GHashTable) resolved =
		g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);

	*paths = g_ptr_array_new_with_free_func(g_free);
	return add_operands(&(struct reader){ request, top, *dataset ? dataset : top,
					      working_directory, resolved, *paths },
			    operands + 1, why);
}
