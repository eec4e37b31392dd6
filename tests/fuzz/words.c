/* What people type: the command line with its options, and the control file's commands. */
#include "fs/control/command.h"
#include "fs/options/invocation.h"
#include "tests/fuzz/fuzz.h"

static void check_settings(const struct settings *settings)
{
	g_assert(settings->redundancy >= 1 && settings->redundancy < 1e300);
	g_assert(settings->max_size_share >= 0 && settings->max_size_share <= 1);
	g_assert(settings->interval_ns >= 0 && settings->max_size_bytes <= INT64_MAX);
	g_assert(device_kind_name(settings->device));
}

static void try_command_line(const char *text)
{
	g_auto(GStrv) words = g_strsplit(text, "\n", -1);
	struct invocation invocation;
	struct failure why = { "" };

	if (accepted(invocation_parse(&invocation, words, &why), &why))
		check_settings(&invocation.options.settings);
	invocation_clear(&invocation);
}

static void try_command(const char *text, size_t length)
{
	struct settings settings = default_settings;
	const struct control_command *command;
	g_autofree char *argument = NULL;
	struct failure why = { "" };

	if (!accepted(control_parse(text, length, &command, &argument, &why), &why) || !command)
		return;
	g_assert(*argument ? command->argument || command->option
			   : !command->argument || command->may_lack_argument);
	accepted(settings_assign(&settings, argument, &why), &why);
	check_settings(&settings);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	g_autofree char *text = g_strndup((const char *)data, size);

	try_command_line(text);
	try_command((const char *)data, size);
	return 0;
}
