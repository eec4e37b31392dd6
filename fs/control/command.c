#include "fs/control/command.h"

#include <errno.h>

#include "fs/base/input.h"
#include "fs/base/suggest.h"

static const struct control_command commands[] = {
	{ "optimize", .run = control_optimize },
	{ "preview", .run = control_preview },
	{ "flush", .run = control_flush },
	{ "verify", .run = control_verify, .option = "--dataset" },
	{ "pause", .run = control_pause },
	{ "resume", .run = control_resume },
	{ "forget", .run = control_forget },
	{ "set", "OPTION=VALUE", .run = control_set },
	{ "import", "FILE", .run = control_import },
	{ "warm", "PATH", .run = control_warm, .may_lack_argument = true },
	{ "evict", "PATH", .run = control_evict },
};

static int refuse_unknown(const char *word, struct failure *why)
{
	const char *names[G_N_ELEMENTS(commands) + 1] = { NULL };

	for (size_t i = 0; i < G_N_ELEMENTS(commands); i++)
		names[i] = commands[i].name;
	const char *nearest = suggest_nearest(word, names);
	g_autofree char *all = g_strjoinv(", ", (char **)names);

	if (nearest)
		return fail(why, -EINVAL, "unknown command '%s': did you mean '%s'?", word,
			    nearest);
	return fail(why, -EINVAL, "unknown command '%s': the commands are %s", word, all);
}

static int parse_line(const char *line, const struct control_command **result, char **argument,
		      struct failure *why)
{
	size_t length = strcspn(line, " \t");
	g_autofree char *word = g_ascii_strdown(line, (gssize)length);
	const char *rest = line + length + strspn(line + length, " \t");

	for (const struct control_command *command = commands;
	     command < commands + G_N_ELEMENTS(commands); command++) {
		if (strcmp(word, command->name))
			continue;
		if (command->argument && !*rest && !command->may_lack_argument)
			return fail(why, -EINVAL, "%s needs %s", word, command->argument);
		if (command->option && *rest && g_ascii_strcasecmp(rest, command->option))
			return fail(why, -EINVAL, "%s takes nothing after it but %s, and got '%s'",
				    word, command->option, rest);
		if (!command->argument && !command->option && *rest)
			return fail(why, -EINVAL, "%s takes nothing after it, but got '%s'", word,
				    rest);
		*result = command;
		*argument = g_strdup(rest);
		return 0;
	}
	return refuse_unknown(word, why);
}

int control_parse(const char *text, size_t length, const struct control_command **command,
		  char **argument, struct failure *why)
{
	g_auto(input_text) input = { 0 };

	*command = NULL;
	if (length > MAX_COMMAND_BYTES)
		return fail(why, -E2BIG, "a command has at most %d bytes", MAX_COMMAND_BYTES);
	int error = input_from_memory(&input, "the command", text, length, why);

	if (error)
		return error;
	const char *line = g_strstrip(input.text);

	if (strchr(line, '\n'))
		return fail(why, -EINVAL, "write one command at a time");
	return *line ? parse_line(line, command, argument, why) : 0;
}
