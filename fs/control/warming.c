/* The commands warm, evict and unpin, and the list of what the store has. */
#include <inttypes.h>

#include "fs/base/path.h"
#include "fs/base/text.h"
#include "fs/control/command.h"
#include "fs/maintain/commands.h"

enum { MAX_NAMED_FAILURES = 1000 };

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

int control_warm(struct engine *engine, struct control_action *action, struct failure *why)
{
	g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);
	const char *text = action->argument;
	bool pins = take_word(&text, "--pin");
	g_autoptr(GPtrArray) failures = g_ptr_array_new_with_free_func(g_free);
	struct warmed warmed = { .failures = failures };
	int error = (*text ? parse_paths(paths, text, why) : 0)
			    ?: engine_warm(engine, action->stop, *text ? paths : NULL, pins,
					   &warmed, why);
	g_autoptr(GString) left_out = g_string_new(NULL);

	if (warmed.left_bytes)
		g_string_append_printf(left_out, "; no room for the history's oldest %s",
				       size_words((double)warmed.left_bytes).text);
	if (warmed.unproven_count)
		g_string_append_printf(left_out,
				       "; left out %u whose times prove nothing, which "
				       "-o trust=mtime would take",
				       warmed.unproven_count);
	if (warmed.stray_count)
		g_string_append_printf(left_out, "; left out %u link%s to nothing in the dataset",
				       warmed.stray_count, warmed.stray_count == 1 ? "" : "s");
	say(action, "%s of %u file%s %s the store; copied %s%s",
	    size_words((double)warmed.bytes).text, warmed.file_count,
	    warmed.file_count == 1 ? "" : "s", pins ? "pinned in" : "in",
	    size_words((double)warmed.copied_bytes).text, left_out->str);
	for (unsigned i = 0; i < MIN(failures->len, MAX_NAMED_FAILURES); i++)
		json_array_append_new(action->failures, json_text(failures->pdata[i]));
	if (error || !failures->len)
		return error;
	if (failures->len == 1)
		return fail(why, warmed.first_error, "%s; otherwise %s", (char *)failures->pdata[0],
			    action->result);
	return fail(why, warmed.first_error, "could not take %u files; otherwise %s", failures->len,
		    action->result);
}

int control_evict(struct engine *engine, struct control_action *action, struct failure *why)
{
	g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);
	uint64_t dropped_bytes = 0;
	int error = parse_paths(paths, action->argument, why)
			    ?: engine_evict(engine, action->stop, paths, &dropped_bytes, why);

	say(action, "dropped %s of copies", size_words((double)dropped_bytes).text);
	return error;
}

int control_unpin(struct engine *engine, struct control_action *action, struct failure *why)
{
	g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);
	struct unpinned unpinned = { 0 };
	int error = parse_paths(paths, action->argument, why)
			    ?: engine_unpin(engine, action->stop, paths, &unpinned, why);

	if (unpinned.linked_bytes)
		say(action, "unpinned %s; %s stays pinned for links elsewhere",
		    size_words((double)unpinned.bytes).text,
		    size_words((double)unpinned.linked_bytes).text);
	else
		say(action, "unpinned %s", size_words((double)unpinned.bytes).text);
	return error;
}

static void append_file(void *context, const char *path, const struct file_usage *usage)
{
	GString *text = context;
	json_auto_t *name = json_text(path);
	g_autofree char *quoted = json_dumps(name, JSON_ENCODE_ANY | JSON_ENSURE_ASCII);

	g_string_append_printf(text,
			       "%s\n{\"path\": %s, \"size_bytes\": %" PRIu64
			       ", \"stored_bytes\": %" PRIu64 ", \"pinned_bytes\": %" PRIu64 "}",
			       text->len > 1 ? "," : "", quoted, usage->size_bytes,
			       usage->stored_bytes, usage->pinned_bytes);
}

GString *control_list(struct engine *engine)
{
	GString *text = g_string_new("[");

	engine_list(engine, append_file, text);
	return g_string_append(text, "\n]\n");
}
