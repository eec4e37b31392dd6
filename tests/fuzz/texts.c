/* The text files that people bring: requirements, placement problems, histories and traces. */
#include "fs/base/path.h"
#include "fs/commands/place_input.h"
#include "fs/commands/requirements.h"
#include "fs/history/exchange.h"
#include "tests/fuzz/fuzz.h"

enum { NOW_S = 1800000000 };

static void try_requirements(struct input *input)
{
	g_auto(requirement_list) list = { 0 };
	struct failure why = { "" };

	accepted(requirements_parse(&list, input, &why), &why);
}

static void try_placement(struct input *input)
{
	owned(placement_problem) problem = NULL;
	struct failure why = { "" };

	if (!accepted(placement_problem_parse(input, &problem, &why), &why))
		return;
	auto_placement placement = placement_window(problem);

	g_assert(placement.copy_count <= problem->disk_count + problem->object_count);
}

/* What is taken stays inside the dataset, and can be exported and taken again. */
static void try_history(struct input *input)
{
	const struct trace_setting setting = { (const char *[]){ "/dataset", NULL }, 1 << 20 };
	owned(history) history = history_new();
	owned(history) again = history_new();
	g_auto(input_text) exported = { 0 };
	struct failure why = { "" };

	if (!accepted(exchange_read(history, input, &setting, NOW_S, &why), &why))
		return;
	for (uint32_t i = 0; i < history->paths->len; i++)
		g_assert(
			path_is_inside(history->paths->pdata[i], strlen(history->paths->pdata[i])));
	g_autoptr(GString) text = exchange_write(history);

	if (input_from_memory(&exported, "export", text->str, text->len, &why) ||
	    exchange_read(again, &exported, &setting, NOW_S, &why))
		g_error("%s", why.message);
	g_assert(again->trace.visits->len == history->trace.visits->len);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	void (*const parsers[])(struct input *) = { try_requirements, try_placement, try_history };

	for (size_t i = 0; i < G_N_ELEMENTS(parsers); i++) {
		g_auto(input_text) input = { 0 };
		struct failure why = { "" };

		if (accepted(input_from_memory(&input, "input", data, size, &why), &why))
			parsers[i](&input);
	}
	return 0;
}
