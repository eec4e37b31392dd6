#include "fs/exchange/reader.h"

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

char *reader_next_line(struct reader *reader)
{
	char *line;

	while ((line = input_next_line(reader->input))) {
		g_strstrip(line);
		if (*line && !is_comment(line))
			break;
	}
	return line;
}

int reader_number(struct reader *reader, const char *what, const char *text, uint64_t most,
		  uint64_t *number)
{
	guint64 parsed;

	if (!text)
		return input_fail(reader->input, reader->why, -EINVAL, "%s is missing", what);
	if (!g_ascii_string_to_unsigned(text, 10, 0, most, &parsed, NULL))
		return input_fail(reader->input, reader->why, -EINVAL,
				  "%s must be a whole number from 0 to %" PRIu64 ", not '%.60s'",
				  what, most, text);
	*number = parsed;
	return 0;
}

int reader_check_path(struct reader *reader, const char *path)
{
	if (strlen(path) >= PATH_MAX)
		return input_fail(reader->input, reader->why, -ENAMETOOLONG,
				  "the path is longer than the limit of %d bytes", PATH_MAX - 1);
	if (!path_is_inside(path, strlen(path)))
		return input_fail(
			reader->input, reader->why, -EINVAL,
			"the path '%s' must be relative to the dataset and stay inside it", path);
	return 0;
}

int reader_check_size(struct reader *reader)
{
	const struct history *history = reader->history;

	if (history->trace.visits->len > MAX_HISTORY_VISITS)
		return input_fail(reader->input, reader->why, -EFBIG,
				  "one import is limited to %d visits", MAX_HISTORY_VISITS);
	if (history->trace.extents->len > MAX_HISTORY_EXTENTS)
		return input_fail(reader->input, reader->why, -EFBIG,
				  "one import is limited to %d ranges", MAX_HISTORY_EXTENTS);
	return 0;
}

int exchange_read(struct history *history, struct input *input, int64_t now_s, struct failure *why)
{
	struct reader reader = { history, input, now_s, why };
	char *line = reader_next_line(&reader);

	if (!line)
		return fail(why, -ENODATA, "%s is empty", input->name);
	if (g_str_has_prefix(line, EXPORT_MAGIC))
		return read_exports(&reader, line);
	return read_trace(&reader, line);
}

int exchange_read_file(struct history *history, const char *path, struct failure *why)
{
	g_auto(input_text) input = { 0 };

	return input_read(&input, path, MAX_EXCHANGE_BYTES, why)
		       ?: exchange_read(history, &input, realtime_ns() / NS_PER_S, why);
}
