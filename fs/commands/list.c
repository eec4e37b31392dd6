/* huddlectl list */
#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

#include "fs/base/figures.h"
#include "fs/base/path.h"
#include "fs/commands/commands.h"
#include "fs/commands/daemon.h"
#include "fs/commands/lease.h"
#include "fs/commands/paths.h"

#define ROW_FORMAT "%10s  %10s  %10s  %s\n"

/* Gives the lines of files.json, which has one for each file, that are at or below the paths. */
static int select_lines(const char *mountpoint, const GPtrArray *paths, char *text,
			GPtrArray *lines, struct failure *why)
{
	g_autoptr(GHashTable) named = path_set_new();
	g_autoptr(GHashTable) shown = path_set_new();

	/* As the daemon writes a name that is not UTF-8. */
	for (unsigned i = 0; i < paths->len; i++)
		g_hash_table_add(named, g_utf8_make_valid(paths->pdata[i], -1));
	for (char *line; (line = strsep(&text, "\n"));) {
		if (*line != '{')
			continue;
		if (g_str_has_suffix(line, ","))
			line[strlen(line) - 1] = '\0';
		json_auto_t *file = paths->len ? json_loads(line, 0, NULL) : NULL;

		if (paths->len && !path_is_under_any(text_at(file, "path"), named))
			continue;
		g_ptr_array_add(lines, line);
		path_add_with_folders(shown, text_at(file, "path"));
	}
	for (unsigned i = 0; i < paths->len; i++) {
		g_autofree char *valid = g_utf8_make_valid(paths->pdata[i], -1);
		g_autofree char *whole = g_build_filename(mountpoint, paths->pdata[i], NULL);

		if (!g_hash_table_contains(shown, valid) && lstat(whole, &(struct stat){ 0 }))
			return fail_errno(why, -errno, "cannot list '%s'", (char *)paths->pdata[i]);
	}
	return 0;
}

static void print_json(const GPtrArray *lines)
{
	putchar('[');
	for (unsigned i = 0; i < lines->len; i++)
		printf("%s\n  %s", i ? "," : "", (char *)lines->pdata[i]);
	puts(lines->len ? "\n]" : "]");
}

static void print_table(const GPtrArray *lines)
{
	double size_bytes = 0, stored_bytes = 0, pinned_bytes = 0;

	printf(ROW_FORMAT, "size", "stored", "pinned", "path");
	for (unsigned i = 0; i < lines->len; i++) {
		json_auto_t *file = json_loads(lines->pdata[i], 0, NULL);
		g_autofree char *path = text_printable(text_at(file, "path"));

		printf(ROW_FORMAT, size_at(file, "size_bytes").text,
		       size_at(file, "stored_bytes").text, size_at(file, "pinned_bytes").text,
		       path);
		size_bytes += number_at(file, "size_bytes");
		stored_bytes += number_at(file, "stored_bytes");
		pinned_bytes += number_at(file, "pinned_bytes");
	}
	g_autofree char *total =
		g_strdup_printf("in %u file%s", lines->len, lines->len == 1 ? "" : "s");

	printf(ROW_FORMAT, size_words(size_bytes).text, size_words(stored_bytes).text,
	       size_words(pinned_bytes).text, total);
}

int command_list(int argc, char **argv)
{
	const char *json = NULL;
	const struct usage_option options[] = {
		{ "json", 'j', NULL, "print an array of objects, with sizes in bytes",
		  .value = &json },
		{ 0 },
	};
	const struct usage usage = {
		.operands = "MOUNTPOINT [PATH...]",
		.description = "Show how much of each file the store has, and how much is "
			       "pinned.\n\n" PATHS_HELP,
		.options = options,
	};
	char **operands = lease_parse(&usage, USE_STATE, argc, argv);
	g_autoptr(GPtrArray) paths = NULL, lines = g_ptr_array_new();
	g_autoptr(GString) text = g_string_new(NULL);
	struct failure why;
	int error = paths_read(&(struct path_request){ "list", .resolves_links = true }, operands,
			       &paths, &why)
			    ?: daemon_read(operands[0], "files.json", text, &why);

	/* An empty list on standard input names nothing. */
	if (!error && (paths->len || !operands[1]))
		error = select_lines(operands[0], paths, text->str, lines, &why);
	if (!error)
		(json ? print_json : print_table)(lines);
	return daemon_exit_status(error, &why);
}
