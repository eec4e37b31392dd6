#include "fs/control/files.h"

#include <errno.h>

#include "fs/base/clock.h"
#include "fs/control/actions.h"
#include "fs/control/command.h"
#include "fs/history/exchange.h"
#include "fs/maintain/commands.h"

static int read_control(struct engine *engine, struct control_reader reader, GBytes **contents)
{
	json_auto_t *stats = control_stats(engine, reader);

	*contents = g_string_free_to_bytes(summary_render(stats, realtime_ns() / NS_PER_S));
	return 0;
}

static int write_control(struct engine *engine, const char *text, size_t length,
			 const struct stop *stop)
{
	const struct control_command *command;
	g_autofree char *argument = NULL;
	struct failure why;
	int error = control_parse(text, length, &command, &argument, &why);

	if (error)
		control_note_command(engine, "", NULL, why.message, NULL);
	if (!command)
		return error;
	json_auto_t *failures = json_array();
	struct control_action action = { .argument = argument, .stop = stop, .failures = failures };
	g_autofree char *line = g_strconcat(command->name, *argument ? " " : "", argument, NULL);

	error = command->run(engine, &action, &why);
	control_note_command(engine, line, error ? NULL : action.result, error ? why.message : NULL,
			     failures);
	return error;
}

/* Takes the value. */
static int json_contents(json_t *value, size_t flags, GBytes **contents)
{
	g_autofree char *text =
		json_dumps(value, flags | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(9));

	json_decref(value);
	if (!text)
		return -ENOMEM;
	*contents = g_string_free_to_bytes(g_string_append_c(g_string_new(text), '\n'));
	return 0;
}

static int read_stats(struct engine *engine, struct control_reader reader, GBytes **contents)
{
	return json_contents(control_stats(engine, reader), JSON_INDENT(2), contents);
}

static int read_layout(struct engine *engine, struct control_reader reader, GBytes **contents)
{
	return reader.is_owner ? json_contents(control_layout(engine), JSON_COMPACT, contents)
			       : -EACCES;
}

static int read_history(struct engine *engine, struct control_reader reader, GBytes **contents)
{
	owned(history) history = NULL;
	int error = reader.is_owner ? engine_load_history(engine, &history, NULL) : -EACCES;

	if (!error)
		*contents = g_string_free_to_bytes(exchange_write(history));
	return error;
}

static int read_nothing(struct engine *engine G_GNUC_UNUSED,
			struct control_reader reader G_GNUC_UNUSED, GBytes **contents)
{
	*contents = g_bytes_new_static("", 0);
	return 0;
}

static int read_files(struct engine *engine, struct control_reader reader, GBytes **contents)
{
	if (!reader.is_owner)
		return -EACCES;
	*contents = g_string_free_to_bytes(control_list(engine));
	return 0;
}

const struct control_file control_files[] = {
	{ "control", 0644, .read = read_control, .write = write_control },
	{ "stats.json", 0444, .read = read_stats },
	{ "layout.json", 0400, .read = read_layout },
	{ "history", 0400, .read = read_history },
	{ "files.json", 0400, .read = read_files },
	{ "job", 0444, .read = read_nothing, .begins_job = true },
	{ 0 },
};
