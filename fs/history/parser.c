#include "fs/history/parser.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>

#include "fs/base/clock.h"
#include "fs/base/path.h"

/* A spreadsheet's #N/A or #REF! in the first column is a mistake, and must not pass for one. */
static bool is_comment(const char *line)
{
	return line[0] == '#' && !(g_ascii_isupper(line[1]) && line[strcspn(line, " \t")] == '\t');
}

static bool is_repeats(const char *line)
{
	const char *count =
		g_str_has_prefix(line, REPEATS_RECORD " ") ? line + sizeof(REPEATS_RECORD) : NULL;

	return count && !count[strspn(count, "0123456789")];
}

char *parser_next_line(struct parser *parser)
{
	char *line;

	while ((line = input_next_line(parser->input))) {
		g_strstrip(line);
		if (*line && (!is_comment(line) || (parser->is_in_export && is_repeats(line))))
			break;
	}
	return line;
}

int parser_number(struct parser *parser, const char *what, const char *text, uint64_t most,
		  uint64_t *number)
{
	guint64 parsed;

	if (!text)
		return input_fail(parser->input, parser->why, -EINVAL, "%s is missing", what);
	if (!g_ascii_string_to_unsigned(text, 10, 0, most, &parsed, NULL))
		return input_fail(parser->input, parser->why, -EINVAL,
				  "%s must be a whole number from 0 to %" PRIu64 ", not '%.60s'",
				  what, most, text);
	*number = parsed;
	return 0;
}

int parser_check_path(struct parser *parser, const char *path)
{
	if (strlen(path) >= PATH_MAX)
		return input_fail(parser->input, parser->why, -ENAMETOOLONG,
				  "the path is longer than the limit of %d bytes", PATH_MAX - 1);
	if (!path_is_inside(path, strlen(path)))
		return input_fail(
			parser->input, parser->why, -EINVAL,
			"the path '%s' must be relative to the dataset and stay inside it", path);
	return 0;
}

int parser_check_size(struct parser *parser)
{
	const struct history *history = parser->history;

	if (history->trace.visits->len > MAX_HISTORY_VISITS)
		return input_fail(parser->input, parser->why, -EFBIG,
				  "one import is limited to %d visits", MAX_HISTORY_VISITS);
	if (history->trace.extents->len > MAX_HISTORY_EXTENTS)
		return input_fail(parser->input, parser->why, -EFBIG,
				  "one import is limited to %d ranges", MAX_HISTORY_EXTENTS);
	return 0;
}

int exchange_read(struct history *history, struct input *input, int64_t now_s, struct failure *why)
{
	struct parser parser = { history, input, now_s, why, false };
	char *line = parser_next_line(&parser);

	if (!line)
		return fail(why, -ENODATA, "%s is empty", input->name);
	if (g_str_has_prefix(line, EXPORT_MAGIC))
		return read_exports(&parser, line);
	return read_trace(&parser, line);
}

int exchange_read_file(struct history *history, const char *path, struct failure *why)
{
	g_auto(input_text) input = { 0 };

	return input_read(&input, path, MAX_EXCHANGE_BYTES, why)
		       ?: exchange_read(history, &input, realtime_ns() / NS_PER_S, why);
}
