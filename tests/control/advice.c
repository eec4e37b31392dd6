/* What the stats tell an operator to do, and in what order the text says things. */
#include <criterion/criterion.h>

#include "fs/control/actions.h"
#include "tests/support/text.h"

/* The control file for these stats, which are JSON with single quotes. */
static char *summary_of(const char *text)
{
	g_autofree char *quoted = g_strdelimit(g_strdup(text), "'", '"');
	json_auto_t *stats = json_loads(quoted, 0, NULL);

	cr_assert(stats, "%s", text);
	json_object_set_new(stats, "advice", advice_from(stats));
	return g_string_free(summary_render(stats, 0), false);
}

#define NO_ROOM "'reads': {'missed': {'no_room_bytes': 5}}, 'settings': {'max_size': 1000}"
#define PREVIEW                                                                       \
	"'preview': [{'redundancy': 1, 'gain': 0.5}, {'redundancy': 2, 'gain': 0.7, " \
	"'store_bytes': 9}, {'redundancy': 3, 'gain': 0.71}]"

Test(advice, each_trouble_gets_its_own_and_no_other)
{
	static const struct {
		const char *stats, *said, *unsaid;
	} cases[] = {
		{ "{}", "nothing", "huddlectl" },
		{ "{" NO_ROOM ", 'store': {'disk_room_bytes': 9000}}", "raise max_size",
		  "free space" },
		{ "{" NO_ROOM ", 'store': {'disk_room_bytes': 1001}}", "free space", "max_size" },
		{ "{" NO_ROOM ", 'store': {'disk_room_bytes': 10}}", "free space", "max_size" },
		{ "{'store': {'disks': [{'health': 'ok'}, {'health': 'full'}]}}",
		  "disk 2, which is full", "disk 1" },
		{ "{'dataset_away': true}", "mount the dataset", "nothing" },
		{ "{'recorded': {'requirements': 1}}", "run 'huddlectl optimize'", "owed" },
		{ "{'optimizer': {'owed': true}}", "optimizing is owed", "on request" },
		{ "{'paused': true, 'recorded': {'requirements': 1}}", "resume", "optimize'" },
		{ "{'waiting': {'saved_seconds': -2}}", "bare dataset", "saved" },
		{ "{'waiting': {'seconds': 9}, 'dataset_device': {'kept': true}, 'reads': "
		  "{'dataset_bytes': 4, 'missed': {'new_bytes': 3}}}",
		  "75% of what was read", "fill=0" },
		{ "{'reads': {'filled_bytes': 1e9, 'store_bytes': 1e8}}", "fill=0", "warm" },
		{ "{'reads': {'filled_bytes': 1e9, 'store_bytes': 2e9}}", "nothing", "fill=0" },
		{ "{'settings': {'redundancy': 1}, 'store': {'disk_room_bytes': 10}, " PREVIEW "}",
		  "redundancy=2: by the model it saves 70%", "redundancy=3" },
		{ "{'settings': {'redundancy': 1}, 'store': {'disk_room_bytes': 8}, " PREVIEW "}",
		  "nothing", "redundancy=" },
		{ "{'settings': {'redundancy': 2}, 'store': {'disk_room_bytes': 10}, " PREVIEW "}",
		  "nothing", "redundancy=" },
	};

	for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
		g_autofree char *summary = summary_of(cases[i].stats);

		assert_contains(strstr(summary, "To do"), cases[i].said);
		cr_assert_null(strstr(summary, cases[i].unsaid), "%s", summary);
	}
}

Test(advice, the_text_has_seeks_first_and_est_after_the_advice_and_keeps_names_as_text)
{
	g_autofree char *summary = summary_of("{'generation': 1, 'reads': {'folders': [{'path': "
					      "'a\\nb', 'store_bytes': 3, 'dataset_bytes': 1}]}}");

	assert_contains(summary, "75% of      4 B from the store  a\\x0ab\n");
	cr_assert_lt(strstr(summary, "Seeks"), strstr(summary, "Served"));
	cr_assert_gt(strstr(summary, "EST"), strstr(summary, "To do"));
}
