/* huddlectl warm and evict. */
#include "tests/maintain/scene.h"

#define huddlectl(...) must_run((HUDDLECTL), __VA_ARGS__)

TestSuite(warming, .timeout = 60);

static void mount_files(struct rig *rig, const char *options)
{
	file_fill(in_dataset(rig, "a"), 3 * MIB + 5, 1);
	file_fill(in_dataset(rig, "f/b c"), MIB, 2);
	file_fill(in_dataset(rig, "f/g/--pin"), 100, 3);
	file_fill(in_dataset(rig, "f/two\nlines"), 100, 4);
	file_put(in_dataset(rig, "f/empty"), "");
	file_put(in_scratch(rig, "outside"), "secret");
	must(symlink(in_scratch(rig, "outside"), in_dataset(rig, "f/link")));
	rig_mount(rig, options);
}

static struct outcome with_list(struct rig *rig, const char *command, const char *list)
{
	file_put(in_scratch(rig, "list"), list);
	return run_program("sh", "-c", "\"$0\" \"$1\" \"$2\" - <\"$3\"", (HUDDLECTL), command,
			   rig->mountpoint, in_scratch(rig, "list"));
}

Test(warming, files_and_folders_are_copied_and_evicted_by_any_spelling)
{
	auto_rig rig = rig_new();

	mount_files(rig, NULL);
	assert_contains(huddlectl("warm", rig->mountpoint, "./f/", in_mount(rig, "f/g/../b c")),
			"of 3 files");
	assert_stat(rig, "store.bytes", ==, MIB + 200);
	output_of(with_list(rig, "warm", "\ufeffa \r\n\r\nf/b c\r\n"));
	rig_remount(rig, NULL);
	assert_same_bytes(in_mount(rig, "a"), in_dataset(rig, "a"));
	assert_same_bytes(in_mount(rig, "f/two\nlines"), in_dataset(rig, "f/two\nlines"));
	assert_stat(rig, "reads.dataset_bytes", ==, 0);
	assert_contains(huddlectl("warm", rig->mountpoint, "."), "copied 0 B");

	must(unlink(in_dataset(rig, "a")));
	huddlectl("evict", rig->mountpoint, "a", "f/g");
	assert_stat(rig, "store.kept_bytes", ==, MIB + 100);
	output_of(with_list(rig, "evict", "f"));
	assert_stat(rig, "store.bytes", ==, 0);
}

Test(warming, one_bad_path_changes_nothing)
{
	auto_rig rig = rig_new();

	mount_files(rig, "max_size=3M");
	huddlectl("warm", "--pin", rig->mountpoint, "f/g");
	const char *const cases[][3] = {
		{ "warm", "missing", "'missing': No such file" },
		{ "warm", "../outside", "outside the mount" },
		{ "warm", in_dataset(rig, "a"), "outside the mount" },
		{ "warm", "f/link", "outside the mount" },
		{ "warm", "", "empty path" },
		{ "warm", "a", "too large" },
		{ "evict", "missing", "'missing': No such file" },
		{ "evict", "/", "outside the mount" },
	};

	for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
		struct outcome outcome =
			run_program((HUDDLECTL), cases[i][0], rig->mountpoint, "f", cases[i][1]);

		cr_assert_eq(outcome.status, 1, "%s", cases[i][1]);
		assert_contains(outcome.errors, cases[i][2]);
		assert_stat(rig, "store.bytes", ==, 100);
	}
	assert_contains(with_list(rig, "warm", "f\n\nnone\n").errors, "line 3: cannot warm 'none'");
	cr_assert_eq(rig_try_command(rig, "warm ../outside"), -EINVAL);
	cr_assert_eq(rig_try_command(rig, "warm f/link"), -EINVAL);
	assert_stat(rig, "store.pinned_bytes", ==, 100);
}

Test(warming, pinned_files_stay_through_reads_layouts_and_mounts)
{
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 32, 16 * KIB);
	const char *options = "max_size=3M,keep=always,device=hdd";

	mount_files(rig, options);
	scene_walk(&scene);
	rig_command(rig, "optimize");
	huddlectl("warm", "--pin", rig->mountpoint, "f/b c");
	rig_remount(rig, options);
	scene_walk(&scene);
	rig_command(rig, "optimize");
	scene_walk(&scene);
	assert_stat(rig, "store.pinned_bytes", ==, MIB);
	assert_stat(rig, "store.bytes", <=, 3 * MIB);
	rig_remount(rig, options);
	assert_same_bytes(in_mount(rig, "f/b c"), in_dataset(rig, "f/b c"));
	assert_stat(rig, "reads.dataset_bytes", ==, 0);
	huddlectl("evict", rig->mountpoint, "f");
	assert_stat(rig, "store.pinned_bytes", ==, 0);
}

Test(warming, without_a_path_it_copies_what_the_history_has_read)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	mount_files(rig, "device=hdd");
	scene_walk(&scene);
	huddlectl("warm", rig->mountpoint);
	assert_stat(rig, "store.bytes", ==, (double)scene_bytes(&scene));
	cr_assert_eq(scene_walk(&scene), 1);
	rig_command(rig, "set max_size=200K");
	assert_contains(huddlectl("warm", rig->mountpoint), "no room for the history's oldest");
}

Test(warming, what_is_evicted_from_a_layout_does_not_come_back_by_itself)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	assert_contains(huddlectl("evict", rig->mountpoint, "scene/0", "scene/1"),
			"dropped 128 KiB");
	rig_remount(rig, "device=hdd");
	rig_command(rig, "optimize");
	assert_stat(rig, "store.bytes", ==, (double)scene_bytes(&scene) / 2);
	cr_assert_eq(scene_walk(&scene), 0.5);
	huddlectl("evict", rig->mountpoint, ".");
	cr_assert_eq(count_segments(in_state(rig, "store")), 0);
}

Test(warming, no_layout_pushes_out_what_was_warmed)
{
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 32, 16 * KIB);
	const char *options = "max_size=3M,device=hdd";

	mount_files(rig, options);
	huddlectl("warm", rig->mountpoint, "f", "scene/0");
	for (scene.twist = 0; scene.twist < 2; scene.twist++) {
		scene_walk(&scene);
		rig_command(rig, "optimize");
	}
	assert_stat(rig, "store.bytes", >, rig_stat(rig, "store.kept_bytes"));
	assert_stat(rig, "store.kept_bytes", ==, 2 * MIB + 200);
	rig_remount(rig, options);
	assert_same_bytes(in_mount(rig, "f/b c"), in_dataset(rig, "f/b c"));
	assert_same_bytes(in_mount(rig, "scene/0"), in_dataset(rig, "scene/0"));
	assert_stat(rig, "reads.dataset_bytes", ==, 0);
}
