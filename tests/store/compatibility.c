/* States that earlier versions wrote. A fixture never changes: a new format adds a folder. */
#include <stdio.h>
#include <sys/stat.h>

#include "fs/catalog/catalog.h"
#include "tests/maintain/scene.h"

TestSuite(compatibility, .timeout = 60);

/* Each fixture is a state that has learnt this scene, in two walks and one optimization. */
static struct scene install(struct rig *rig, const char *fixture)
{
	must_run("cp", "-r", rig_text(rig, "%s/tests/fixtures/%s", SOURCE_DIR, fixture),
		 rig->state);
	must_run("chmod", "-R", "u+w", rig->state);
	return scene_make(rig, "scene", 2, 4 * KIB);
}

/* No checkout has the inode numbers and ctimes of the files that were copied. */
static void take_present_stamps(struct rig *rig)
{
	owned(catalog) catalog = NULL;
	owned(manifest) manifest = NULL;
	owned(workload) predictor = NULL;
	struct stat status;

	cr_assert_eq(catalog_open(rig->state, &catalog, NULL), 0);
	cr_assert(!catalog_load_manifest(catalog, &manifest, &predictor, NULL) && manifest);
	for (uint32_t file = 0; file < manifest->files->records->len; file++) {
		struct file_record *record = file_list_at(manifest->files, file);

		must(stat(in_dataset(rig, "%s", record->path), &status));
		record->stamp = stamp_of(&status);
	}
	cr_assert_eq(catalog_save_manifest(catalog, manifest, predictor, NULL), 0);
}

/* A catalog of format 1 costs a check. */
static void await_serving(const struct scene *scene)
{
	cr_assert(within(20, scene_walk(scene) >= 0.9));
	assert_store_serves(scene);
}

Test(compatibility, a_copy_of_catalog_1_that_is_wrong_under_the_right_stamp_is_not_served)
{
	auto_rig rig = rig_new();
	struct scene scene = install(rig, "format-1");

	flip_byte(in_dataset(rig, "scene/1"), 5);
	take_present_stamps(rig);
	rig_mount(rig, "device=hdd");
	assert_same_bytes(in_mount(rig, "scene/1"), in_dataset(rig, "scene/1"));
	cr_assert(within(20, rig_stat(rig, "store.stale_bytes") == scene.block_bytes));
}

Test(compatibility, format_1_opens_and_its_history_makes_a_layout)
{
	auto_rig rig = rig_new();
	struct scene scene = install(rig, "format-1");

	rig_mount(rig, "device=hdd,norecord");
	assert_stat(rig, "generation", ==, 1);
	assert_stat(rig, "recorded.requirements", ==, 2);
	assert_stat(rig, "store.bytes", ==, scene_bytes(&scene));
	rig_command(rig, "verify");
	rig_unmount(rig);
	run_sql(rig, "DELETE FROM generation");
	rig_mount(rig, "device=hdd,norecord");
	cr_assert_eq(scene_walk(&scene), 0);
	rig_command(rig, "optimize");
	assert_store_serves(&scene);
	assert_stat(rig, "store.errors", ==, 0);
}

Test(compatibility, format_2_serves_from_its_own_segments_and_keeps_its_preload)
{
	auto_rig rig = rig_new();
	struct scene scene = install(rig, "format-2");

	take_present_stamps(rig);
	rig_mount(rig, "device=hdd");
	assert_stat(rig, "layout.opening_bytes", ==, scene_bytes(&scene));
	await_serving(&scene);
	assert_stat(rig, "store.bytes_written", ==, 0);
}

static void assert_serves_from_its_own_segments(const char *fixture)
{
	auto_rig rig = rig_new();
	struct scene scene = install(rig, fixture);

	take_present_stamps(rig);
	rig_mount(rig, "device=hdd");
	await_serving(&scene);
	assert_stat(rig, "store.bytes_written", ==, 0);
}

Test(compatibility, format_1_serves_from_its_own_segments)
{
	assert_serves_from_its_own_segments("format-1");
}

Test(compatibility, a_released_store_serves_a_copy_of_its_dataset_after_a_check)
{
	for (int format = 1; format <= 2; format++) {
		auto_rig rig = rig_new();
		struct scene scene = install(rig, rig_text(rig, "format-%d", format));

		rig_mount(rig, "device=hdd");
		cr_assert(within(20, scene_walk(&scene) == 1));
		assert_stat(rig, "store.bytes_written", ==, 0);
		assert_stat(rig, "store.errors", ==, 0);
	}
}

/* After that optimization, a byte was changed and optimized in, and the folder was renamed. So the
 * manifest has dead space, and only the amendments have the paths. */
Test(compatibility, format_3_keeps_its_dead_space_and_its_amendments)
{
	auto_rig rig = rig_new();
	struct scene scene = install(rig, "format-3");

	flip_byte(in_dataset(rig, "scene/1"), 5);
	must(rename(in_dataset(rig, "scene"), in_dataset(rig, "moved")));
	scene.folder = "moved";
	rig_mount(rig, "device=hdd");
	assert_stat(rig, "generation", ==, 2);
	cr_assert(within(20, scene_walk(&scene) == 1));
	rig_command(rig, "verify");
	assert_stat(rig, "store.stale_bytes", ==, scene.block_bytes);
	assert_stat(rig, "store.bytes_written", ==, 0);
	assert_stat(rig, "store.errors", ==, 0);
}

/* The scene's one segment, and another with its units in the opposite order. */
Test(compatibility, reversed_copies_serve_and_are_all_that_a_lower_bound_takes_away)
{
	auto_rig rig = rig_new();
	struct scene scene = install(rig, "format-1-reversed");

	take_present_stamps(rig);
	rig_mount(rig, "device=hdd");
	assert_stat(rig, "store.redundancy", ==, 2);
	await_serving(&scene);
	rig_command(rig, "set redundancy=1");
	assert_stat(rig, "store.bytes", ==, scene_bytes(&scene));
	cr_assert_geq(scene_walk(&scene), 0.9);
	assert_stat(rig, "store.bytes_written", ==, 0);
}

Test(compatibility, format_4_serves_from_its_own_segments)
{
	assert_serves_from_its_own_segments("format-4");
}

/* Catalog 4, with a summarized visit to the one unit of the file "large". */
Test(compatibility, format_5_serves_its_large_unit_and_keeps_its_summary)
{
	auto_rig rig = rig_new();

	install(rig, "format-5");
	file_fill(in_dataset(rig, "large"), 128 * KIB, 1);
	take_present_stamps(rig);
	rig_mount(rig, "device=hdd");
	assert_contains(file_text(in_mount(rig, ".huddlefs/history")), "\n#repeats 7\n");
	assert_same_bytes(in_mount(rig, "large"), in_dataset(rig, "large"));
	assert_stat(rig, "layout.units", ==, 1);
	assert_stat(rig, "reads.store_bytes", ==, 128 * KIB);
	assert_stat(rig, "store.bytes_written", ==, 0);
}

/* The scene is too small to be given parts, so this one was written with no lower bound. */
Test(compatibility, format_6_serves_from_its_parts)
{
	auto_rig rig = rig_new();
	struct scene scene = install(rig, "format-6");

	rig_mount(rig, "device=hdd");
	cr_assert(within(20, scene_walk(&scene) == 1));
	rig_command(rig, "verify");
	assert_stat(rig, "store.bytes_written", ==, 0);
	assert_stat(rig, "store.errors", ==, 0);
}

/* Two walks with keep=always, a pin on the first file, and no optimization. */
Test(compatibility, kept_bytes_of_format_1_serve_after_a_check_and_stay_pinned)
{
	auto_rig rig = rig_new();
	struct scene scene = install(rig, "kept-1");

	rig_mount(rig, "device=hdd,keep=always");
	assert_stat(rig, "store.kept_bytes", ==, scene_bytes(&scene));
	assert_stat(rig, "store.pinned_bytes", >, 0);
	rig_command(rig, "verify");
	cr_assert(within(20, scene_walk(&scene) == 1));
	assert_stat(rig, "store.errors", ==, 0);
}
