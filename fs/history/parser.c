#include "fs/history/parser.h"

#include <inttypes.h>
#include <limits.h>

#include "fs/base/path.h"
#include "fs/base/spreadsheet.h"

static bool is_repeats_record(const char *text)
{
	if (!g_str_has_prefix(text, REPEATS_RECORD " "))
		return false;
	const char *count = text + sizeof(REPEATS_RECORD);
	const char *end = count + strspn(count, "0123456789");

	return end > count && !end[strspn(end, " \t")];
}

char *parser_next_line(struct parser *parser, bool is_in_export)
{
	for (char *line; (line = input_next_line(parser->input));) {
		const char *text = line + strspn(line, " \t\f\v");

		if (*text && (*text != '#' || spreadsheet_error_length(text) ||
			      (is_in_export && is_repeats_record(text))))
			return line;
	}
	return NULL;
}

int parser_number(struct parser *parser, const char *what, const char *text, uint64_t most,
		  uint64_t *number)
{
	guint64 parsed;

	if (!text)
		return refuse(parser, "%s is missing", what);
	if (!g_ascii_string_to_unsigned(text, 10, 0, most, &parsed, NULL))
		return refuse(parser,
			      "%s must be a whole number from 0 to %" PRIu64 ", not '%.60s'", what,
			      most, text);
	*number = parsed;
	return 0;
}

int parser_check_path(struct parser *parser, const char *path)
{
	if (strlen(path) >= PATH_MAX)
		return input_fail(parser->input, parser->why, -ENAMETOOLONG,
				  "the path is longer than the limit of %d bytes", PATH_MAX - 1);
	if (!path_is_inside(path, strlen(path)))
		return refuse(parser,
			      "the path '%s' must be relative to the dataset and stay inside it",
			      path);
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
