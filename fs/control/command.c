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
	{ "unpin", "PATH", .run = control_unpin },
};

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
	if (!*line)
		return 0;
	size_t word_length = strcspn(line, " \t");
	g_autofree char *word = g_ascii_strdown(line, (gssize)word_length);
	const char *rest = line + word_length + strspn(line + word_length, " \t");
	const char *names[G_N_ELEMENTS(commands) + 1] = { NULL };

	for (size_t i = 0; i < G_N_ELEMENTS(commands); i++) {
		const struct control_command *known = &commands[i];

		names[i] = known->name;
		if (strcmp(word, known->name))
			continue;
		if (known->argument && !*rest && !known->may_lack_argument)
			return fail(why, -EINVAL, "%s needs %s", word, known->argument);
		if (known->option && *rest && g_ascii_strcasecmp(rest, known->option))
			return fail(why, -EINVAL, "%s takes nothing after it but %s, and got '%s'",
				    word, known->option, rest);
		if (!known->argument && !known->option && *rest)
			return fail(why, -EINVAL, "%s takes nothing after it, but got '%s'", word,
				    rest);
		*command = known;
		*argument = g_strdup(rest);
		return 0;
	}
	const char *nearest = suggest_nearest(word, names);
	g_autofree char *all = g_strjoinv(", ", (char **)names);

	if (nearest)
		return fail(why, -EINVAL, "unknown command '%s': did you mean '%s'?", word,
			    nearest);
	return fail(why, -EINVAL, "unknown command '%s': the commands are %s", word, all);
}
