/* The commands warm and evict. */
#include "fs/base/path.h"
#include "fs/base/text.h"
#include "fs/control/command.h"
#include "fs/maintain/warm.h"

struct request {
	struct engine_action *action;
	GPtrArray *paths;
	bool pins;
};

/* Takes a word off the front of the text, if it is that one. */
static bool take_word(const char **text, const char *word)
{
	size_t length = strcspn(*text, " \t");

	if (length != strlen(word) || g_ascii_strncasecmp(*text, word, length))
		return false;
	*text += length + strspn(*text + length, " \t");
	return true;
}

static int add_path(GPtrArray *paths, const char *path, struct failure *why)
{
	size_t length = strlen(path);

	while (length > 1 && path[length - 1] == '/')
		length--;
	if (length == 1 && *path == '.')
		length = 0;
	else if (!path_is_inside(path, length))
		return fail(why, -EINVAL, "'%s' is not a plain path below the top of the mount",
			    path);
	g_ptr_array_add(paths, g_strndup(path, length));
	return 0;
}

static int read_list(GPtrArray *paths, const char *list, struct failure *why)
{
	g_autofree char *text = NULL;
	struct stat status;
	size_t size = 0;
	int error = 0;

	if (!g_path_is_absolute(list) || stat(list, &status) || !S_ISREG(status.st_mode))
		return fail(why, -EINVAL,
			    "--list needs the absolute path of a regular file, not '%s'", list);
	if (status.st_size > MAX_PATH_LIST_BYTES)
		return fail(why, -EFBIG, "a list of paths has at most %d MiB",
			    MAX_PATH_LIST_BYTES >> 20);
	if (!g_file_get_contents(list, &text, &size, NULL))
		return fail(why, -EIO, "cannot read %s", list);
	for (const char *path = text; !error && path < text + size; path += strlen(path) + 1)
		error = add_path(paths, path, why);
	return error;
}

/* The text is one path, or --list and a file of paths that each end with a NUL. */
static int parse_paths(GPtrArray *paths, const char *text, struct failure *why)
{
	return take_word(&text, "--list") ? read_list(paths, text, why)
					  : add_path(paths, text, why);
}

static int warm(struct engine *engine, struct job *job, void *context, struct failure *why)
{
	const struct request *request = context;
	struct warmed warmed = { 0 };
	int error = warm_paths(engine, job, request->paths, request->pins, &warmed, why);
	g_autofree char *unproven =
		warmed.unproven_count
			? g_strdup_printf("; left out %u whose times prove nothing, which "
					  "-o trust=mtime would take",
					  warmed.unproven_count)
			: g_strdup("");

	say(request->action, "%s of %u file%s %s the store; copied %s%s%s%s",
	    size_words((double)warmed.bytes).text, warmed.file_count,
	    warmed.file_count == 1 ? "" : "s", request->pins ? "pinned in" : "in",
	    size_words((double)warmed.copied_bytes).text,
	    warmed.left_bytes ? "; no room for the history's oldest " : "",
	    warmed.left_bytes ? size_words((double)warmed.left_bytes).text : "", unproven);
	return error;
}

int engine_warm(struct engine *engine, struct engine_action *action, struct failure *why)
{
	g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);
	const char *text = action->argument;
	bool pins = take_word(&text, "--pin");
	int error = *text ? parse_paths(paths, text, why) : 0;

	return error
		       ?: engine_run(engine, action->stop, warm,
				     &(struct request){ action, *text ? paths : NULL, pins }, why);
}

static int evict(struct engine *engine, struct job *job G_GNUC_UNUSED, void *context,
		 struct failure *why)
{
	const struct request *request = context;
	uint64_t dropped_bytes = 0;
	int error = evict_paths(engine, request->paths, &dropped_bytes, why);

	say(request->action, "dropped %s of copies", size_words((double)dropped_bytes).text);
	return error;
}

int engine_evict(struct engine *engine, struct engine_action *action, struct failure *why)
{
	g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);

	return parse_paths(paths, action->argument, why)
		       ?: engine_run(engine, action->stop, evict,
				     &(struct request){ action, paths, false }, why);
}
