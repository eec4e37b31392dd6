#include "fs/control/command.h"

#include <criterion/criterion.h>

#define TEXT(literal) literal, sizeof(literal) - 1

Test(command, is_taken_as_people_type_and_save_it)
{
	static const struct {
		const char *text;
		size_t length;
		const char *name, *argument;
	} cases[] = {
		{ TEXT("optimize"), "optimize", "" },
		{ TEXT("\n \tOpTiMiZe \t\r\n\r\n"), "optimize", "" },
		{ TEXT("flush\r"), "flush", "" },
		{ TEXT("\xef\xbb\xbfpause\r\n"), "pause", "" },
		{ TEXT("\xff\xfes\0e\0t\0 \0a\0=\0b\0\r\0\n\0"), "set", "a=b" },
		{ TEXT("IMPORT\t /My  Files/\xff \n"), "import", "/My  Files/\xff" },
		{ TEXT(" \r\n"), NULL, NULL },
	};

	for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
		const struct control_command *command;
		g_autofree char *argument = NULL;
		struct failure why;

		cr_assert_eq(
			control_parse(cases[i].text, cases[i].length, &command, &argument, &why), 0,
			"%s", why.message);
		cr_assert(!g_strcmp0(command ? command->name : NULL, cases[i].name), "case %zu", i);
		cr_assert(!g_strcmp0(argument, cases[i].argument), "case %zu", i);
	}
}

Test(command, a_refusal_names_its_cause)
{
	static const char too_long[MAX_COMMAND_BYTES + 1];
	static const struct {
		const char *text;
		size_t length;
		const char *cause;
	} cases[] = {
		{ TEXT("verfy"), "did you mean 'verify'" },
		{ TEXT("\033[2J"), "'\\x1b[2j': the commands are optimize" },
		{ TEXT("set"), "needs OPTION=VALUE" },
		{ TEXT("forget it"), "but got 'it'" },
		{ TEXT("flush\nforget"), "one command at a time" },
		{ TEXT("forget\0 me not"), "the command" },
		{ too_long, sizeof(too_long), "at most 8192" },
	};

	for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
		const struct control_command *command;
		char *argument = NULL;
		struct failure why;

		cr_assert_lt(
			control_parse(cases[i].text, cases[i].length, &command, &argument, &why), 0,
			"case %zu", i);
		cr_assert(!command && strstr(why.message, cases[i].cause), "%s", why.message);
	}
}
