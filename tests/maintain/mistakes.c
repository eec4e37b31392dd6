/* State and store folders that are wrong, taken or shared with other files. */
#include <sys/stat.h>

#include "fs/store/segments/format.h"
#include "tests/maintain/faults.h"
#include "tests/maintain/scene.h"

TestSuite(mistakes, .timeout = 60);

static void assert_refused(struct rig *rig, const char *options, const char *cause)
{
	struct outcome outcome = rig_try_mount(rig, options);

	cr_assert_eq(outcome.status, 1, "%s", options);
	assert_contains(outcome.errors, cause);
	cr_assert_str_eq(strchr(outcome.errors, '\n'), "\n", "%s", outcome.errors);
	cr_assert_not(rig_is_mounted(rig));
}

Test(mistakes, a_folder_that_cannot_be_made_or_written_is_named)
{
	auto_rig rig = rig_new();
	const char *file = in_scratch(rig, "file"), *closed = in_scratch(rig, "closed");

	file_put(file, "mine");
	must(mkdir(closed, 0500));
	if (!geteuid())
		rig_use_user(rig, NOBODY);
	assert_refused(rig, rig_text(rig, "state=%s", file),
		       rig_text(rig, "state folder %s", file));
	assert_refused(rig, rig_text(rig, "store=%s/a", file), "Not a directory");
	assert_refused(rig, rig_text(rig, "state=%s", closed), "Permission denied");
	assert_refused(rig, rig_text(rig, "store=%s", closed),
		       rig_text(rig, "store folder %s", closed));
	cr_assert_str_eq(file_text(file), "mine");
}

Test(mistakes, a_second_mount_on_one_state_or_store_is_refused)
{
	auto_rig rig = rig_new();
	auto_rig same_store = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	assert_refused(same_store, rig_text(rig, "state=%s", rig->state),
		       "in use by another mount");
	assert_refused(
		same_store,
		rig_text(rig, "store=%s:%s/store", in_scratch(same_store, "own"), rig->state),
		"in use by another mount");
	assert_store_serves(&scene);
}

Test(mistakes, files_that_huddlefs_did_not_make_are_never_deleted)
{
	static const char *const names[] = {
		"thesis.tex", "segment-1",  "segment-0000000000000001-00000000",
		"lock",	      "catalog.db", "segment-folder/inner"
	};
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);
	const char *home = in_scratch(rig, "home");
	const char *look_alike = in_scratch(rig, "home/%s", segment_name(7).text);

	for (size_t i = 0; i < G_N_ELEMENTS(names); i++)
		file_put(in_scratch(rig, "home/%s", names[i]), "mine");
	must(symlink("thesis.tex", look_alike));
	scene_learn(&scene, rig_text(rig, "store=%s", home));
	g_auto(GStrv) segments = segments_in(home);

	for (char **path = segments; *path; path++)
		must(link(*path, rig_text(rig, "%s.backup", *path)));
	rig_command(rig, "forget");
	rig_remount(rig, rig_text(rig, "store=%s,max_size=1", home));
	for (size_t i = 0; i < G_N_ELEMENTS(names); i++)
		cr_assert_str_eq(file_text(in_scratch(rig, "home/%s", names[i])), "mine");
	cr_assert_str_eq(file_text(look_alike), "mine");
	cr_assert_eq(count_segments(home), 2);
	for (char **path = segments; *path; path++)
		cr_assert(*file_text(rig_text(rig, "%s.backup", *path)));
}

Test(mistakes, another_programs_database_is_left_alone)
{
	auto_rig rig = rig_new();

	must(mkdir(rig->state, 0700));
	run_sql(rig, "CREATE TABLE books (title)");
	must_run("cp", in_state(rig, "catalog.db"), in_scratch(rig, "before"));
	assert_refused(rig, "", "another program's database");
	assert_same_bytes(in_state(rig, "catalog.db"), in_scratch(rig, "before"));
}

Test(mistakes, the_state_of_another_dataset_serves_none_of_its_bytes)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, "immutable");
	rig_unmount(rig);
	rig->dataset = in_scratch(rig, "other");
	for (int file = 0; file < SCENE_FILES; file++)
		file_fill(in_dataset(rig, "scene/%d", file), scene_bytes(&scene) / SCENE_FILES,
			  file);
	rig_mount(rig, "device=hdd,immutable");
	cr_assert_eq(scene_walk(&scene), 0);
}

static void assert_private(const char *path)
{
	struct stat status;

	must(stat(path, &status));
	cr_assert_eq(status.st_mode & 077, 0, "%s has mode %o", path, status.st_mode);
}

Test(mistakes, others_can_read_neither_the_copies_nor_a_name_in_an_error)
{
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "secret", 4, 8 * KIB);
	struct fault_plan *plan = faults_attach(rig);

	require_root();
	scene_learn(&scene, "allow_other");
	assert_private(rig->state);
	assert_private(in_state(rig, "catalog.db"));
	assert_private(in_state(rig, "catalog.db-wal"));
	assert_private(in_state(rig, "store"));
	assert_private(first_segment(rig, in_state(rig, "store")));
	must(unlink(first_segment(rig, in_state(rig, "store"))));
	fault_reads(plan, rig->dataset, FAULT_FAIL, 1, EIO);
	cr_assert_eq(rig_try_command(rig, "optimize"), -EIO);
	assert_contains(stat_text(rig, "optimizer.reason"), "secret/");
	const char *shown = output_of(run_as(NOBODY, "cat", in_mount(rig, ".huddlefs/control"),
					     in_mount(rig, ".huddlefs/stats.json")));

	assert_contains(shown, "it failed");
	cr_assert(!strstr(shown, "secret") && !strstr(shown, rig->root), "%s", shown);
	cr_assert_neq(run_as(NOBODY, "cat", in_mount(rig, ".huddlefs/layout.json")).status, 0);
	cr_assert_neq(run_as(NOBODY, "cat", in_mount(rig, ".huddlefs/history")).status, 0);
	cr_assert_neq(run_as(NOBODY, "cat", in_mount(rig, ".huddlefs/files.json")).status, 0);
}
