/* The control files, on a mount. */
#include <sys/stat.h>

#include "tests/maintain/scene.h"

TestSuite(control, .timeout = 60);

Test(control, the_stats_have_their_keys_from_the_start)
{
	static const char *const zeros[] = {
		"generation",	       "recorded.requirements",
		"recorded.dropped",    "layout.est_before",
		"layout.est",	       "store.bytes",
		"store.unique_bytes",  "store.errors",
		"store.disks.0.bytes", "store.disks.0.bytes_read",
		"reads.store_bytes",   "reads.dataset_bytes",
	};
	auto_rig rig = rig_new();

	rig_mount(rig, NULL);
	for (size_t i = 0; i < G_N_ELEMENTS(zeros); i++)
		assert_stat(rig, zeros[i], ==, 0);
	assert_stat(rig, "store.redundancy", ==, 1);
	cr_assert_str_eq(stat_text(rig, "store.disks.0.path"), in_state(rig, "store"));
	assert_contains(file_text(in_mount(rig, ".huddlefs/control")), "No layout yet");
	rig_command(rig, "optimize");
	assert_stat(rig, "generation", ==, 0);
	assert_contains(stat_text(rig, "last_command.result"), "did not rewrite");
}

static void assert_documented(const json_t *value, const char *manual)
{
	const char *key;
	json_t *inner;

	json_object_foreach((json_t *)value, key, inner) {
		g_autofree char *pattern = g_strdup_printf("[`.]%s[`.[]", key);

		cr_assert(g_regex_match_simple(pattern, manual, 0, 0), "docs/control.md lacks %s",
			  key);
		assert_documented(inner, manual);
	}
	if (json_array_size(value))
		assert_documented(json_array_get(value, 0), manual);
}

Test(control, the_text_tells_whether_it_helps_and_every_key_is_documented)
{
	static const char *const phrases[] = {
		"generation 1",
		"instead of",
		"EST",
		"Seeks/requirement",
		"of at most 1.5",
		"50% from the store",
		"wasted",
		"Dataset traffic",
		"By folder",
		"To do",
		"rewrote: it was the first layout",
		"Next optimization  owed",
	};
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, "redundancy=1.5,interval=1h");
	assert_contains(file_text(in_mount(rig, ".huddlefs/control")),
			"Next optimization  in 60 min");
	scene_walk(&scene);
	for (size_t i = 0; i < G_N_ELEMENTS(phrases); i++)
		assert_contains(file_text(in_mount(rig, ".huddlefs/control")), phrases[i]);
	assert_stat(rig, "store.disks.0.bytes", ==, rig_stat(rig, "store.bytes"));
	assert_stat(rig, "store.disks.0.bytes_read", >, 0);
	rig_command(rig, "preview");
	assert_stat(rig, "preview.0.write_bytes", ==, scene_bytes(&scene));
	assert_stat(rig, "generation", ==, 1);

	json_auto_t *stats = rig_stats(rig);
	json_auto_t *layout = json_load_file(in_mount(rig, ".huddlefs/layout.json"), 0, NULL);

	cr_assert(layout);
	assert_documented(stats, file_text(SOURCE_DIR "/docs/control.md"));
	assert_documented(layout, file_text(SOURCE_DIR "/docs/control.md"));
}

Test(control, a_store_that_max_size_holds_back_is_told_so)
{
	auto_rig rig = rig_new();

	for (uint32_t i = 0; i < 16; i++)
		file_fill(in_dataset(rig, "%u", i), 200 * KIB, i);
	file_settle(in_dataset(rig, "15"));
	rig_mount(rig, "keep=always,max_size=1M");
	for (uint32_t i = 0; i < 4 * 16; i++) {
		file_evict(in_mount(rig, "%u", i % 16));
		file_text(in_mount(rig, "%u", i % 16));
		rig_command(rig, "flush");
	}
	assert_stat(rig, "store.disk_room_bytes", >, 2 * MIB);
	assert_contains(file_text(in_mount(rig, ".huddlefs/control")), "raise max_size");
}

Test(control, each_command_works_in_any_case_with_blanks_and_crlf)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	rig_mount(rig, "device=hdd");
	rig_command(rig, "  PAUSE \r");
	scene_walk(&scene);
	assert_stat(rig, "paused", ==, true);
	assert_stat(rig, "recorded.requirements", ==, 0);
	rig_command(rig, "\tResume\r");
	scene_look(&scene, 0);
	rig_command(rig, "\r\nfLuSh\r\n");
	assert_stat(rig, "recorded.requirements", >, 0);
	rig_command(rig, "\xef\xbb\xbfOptimize\r");
	assert_stat(rig, "generation", ==, 1);
	rig_command(rig, "VERIFY  ");
	assert_contains(stat_text(rig, "last_command.result"), "1 segment are sound");
	rig_command(rig, " Set  Redundancy = 1.25 \r");
	rig_command(rig, "SET CACHE=2MiB\r");
	rig_command(rig, "set device=SSD");
	assert_stat(rig, "settings.redundancy", ==, 1.25);
	assert_stat(rig, "settings.cache", ==, 2 * MIB);
	cr_assert_str_eq(stat_text(rig, "settings.device"), "ssd");
	rig_command(rig, "Forget\r");
	for (int mount = 0; mount < 2; mount++) {
		assert_stat(rig, "generation", ==, 0);
		assert_stat(rig, "recorded.requirements", ==, 0);
		cr_assert_eq(count_segments(in_state(rig, "store")), 0);
		rig_remount(rig, "device=hdd");
	}
}

Test(control, a_bad_command_fails_with_its_reason_in_the_stats_and_changes_nothing)
{
	static const char *const cases[][2] = {
		{ "optimise", "did you mean 'optimize'" },
		{ "set redundancy=0.5", "redundancy" },
		{ "set state=/tmp", "state" },
		{ "forget all", "takes nothing" },
		{ "import history", "absolute path" },
	};
	auto_rig rig = rig_new();

	rig_mount(rig, NULL);
	for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
		cr_assert_eq(rig_try_command(rig, cases[i][0]), -EINVAL, "%s", cases[i][0]);
		assert_contains(stat_text(rig, "last_command.error"), cases[i][1]);
		assert_contains(file_text(in_mount(rig, ".huddlefs/control")), cases[i][1]);
	}
	assert_stat(rig, "settings.redundancy", ==, 2);
	rig_command(rig, "flush");
	cr_assert_null(stat_text(rig, "last_command.error"));
}
