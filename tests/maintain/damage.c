/* Damage to the store and the catalog costs only speed, is told, and is repaired. */
#include <fcntl.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/store/segments/format.h"
#include "tests/maintain/faults.h"
#include "tests/maintain/scene.h"

TestSuite(damage, .timeout = 60);

static void flip_a_copy(const char *segment)
{
	flip_byte(segment, 100000);
}

static void cut_short(const char *segment)
{
	must(truncate(segment, 100000));
}

static void delete_it(const char *segment)
{
	must(unlink(segment));
}

static void put_a_pipe_in_its_place(const char *segment)
{
	must(unlink(segment));
	must(mkfifo(segment, 0600));
}

static void (*const injuries[])(const char *segment) = { flip_a_copy, cut_short, delete_it,
							 put_a_pipe_in_its_place };

Test(damage, reads_fall_back_the_log_says_it_once_and_a_rewrite_repairs_it)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	faults_attach(rig);
	scene_learn(&scene, NULL);
	for (unsigned i = 0; i < G_N_ELEMENTS(injuries); i++) {
		const char *segment = first_segment(rig, in_state(rig, "store"));

		rig_remount(rig, "device=hdd");
		injuries[i](segment);
		cr_assert_lt(scene_walk(&scene), 1, "injury %u", i);
		scene_walk(&scene);
		assert_stat(rig, "store.errors", >, 0);
		cr_assert_eq(count_in_log(rig, "the dataset serves in its place"), i + 1);
		rig_command(rig, "optimize");
		assert_store_serves(&scene);
		cr_assert_not(g_file_test(segment, G_FILE_TEST_IS_REGULAR));
	}
}

static void flip_the_header(const char *segment)
{
	flip_byte(segment, 20);
}

Test(damage, verify_finds_it_unread_and_the_timer_repairs_it)
{
	void (*const unseen[])(const char *) = { flip_a_copy, cut_short, delete_it,
						 flip_the_header };
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	for (unsigned i = 0; i < G_N_ELEMENTS(unseen); i++) {
		rig_unmount(rig);
		unseen[i](first_segment(rig, in_state(rig, "store")));
		rig_mount(rig, "device=hdd");
		cr_assert_eq(rig_try_command(rig, "verify"), -EIO, "injury %u", i);
		assert_contains(stat_text(rig, "last_command.error"), "1 of 1 segments");
		rig_command(rig, "set interval=10ms");
		cr_assert(within(30, rig_stat(rig, "generation") == i + 2));
		rig_command(rig, "verify");
	}
	assert_store_serves(&scene);
}

Test(damage, the_state_can_be_deleted_while_mounted)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	must_run("rm", "-r", rig->state);
	scene_walk(&scene);
	rig_command(rig, "optimize");
	assert_store_serves(&scene);
	rig_remount(rig, "device=hdd");
	scene_walk(&scene);
}

/* From any catalog, a mount has to get back to a sound store with nothing else in its folder. */
static void assert_recovers(const struct scene *scene)
{
	struct rig *rig = scene->rig;

	rig_mount(rig, "device=hdd");
	scene_walk(scene);
	rig_try_command(rig, "verify");
	scene_walk(scene);
	rig_command(rig, "optimize");
	rig_remount(rig, "device=hdd");
	assert_store_serves(scene);
	assert_stat(rig, "store.errors", ==, 0);
	assert_stat(rig, "store.segments", ==, count_segments(in_state(rig, "store")));
	rig_unmount(rig);
}

Test(damage, a_catalog_that_is_missing_older_cut_short_or_junk)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);
	const char *catalog = in_state(rig, "catalog.db"), *older = in_scratch(rig, "older");

	scene_learn(&scene, NULL);
	rig_unmount(rig);
	must(rename(catalog, older));
	flip_byte(in_dataset(rig, "scene/0"), 0);
	assert_recovers(&scene);
	must(rename(older, catalog));
	assert_recovers(&scene);
	must(truncate(catalog, 40000));
	assert_recovers(&scene);
	flip_byte(catalog, 68); /* in the application's id */
	assert_recovers(&scene);
	file_fill(catalog, 100000, 1);
	assert_recovers(&scene);
	must(access(in_state(rig, "catalog.db.damaged"), F_OK));
}

Test(damage, a_catalog_with_impossible_values)
{
	static const char *const statements[] = {
		"UPDATE file SET path = CAST('../' || id AS BLOB) WHERE id % 2;"
		"UPDATE requirement SET extents = x'ff' WHERE id = 1;"
		"UPDATE requirement SET extent_count = -1e18 WHERE id = 2;"
		"UPDATE visit SET time_s = -5, pause_us = 1e18 WHERE id % 3 = 0;"
		"UPDATE visit SET requirement = 999999 WHERE id % 3 = 1;"
		"UPDATE property SET value = '[1e999, {'",
		"UPDATE generation SET manifest = substr(manifest, 1, 200)",
		"UPDATE generation SET number = -3, manifest = 7",
		"UPDATE sqlite_sequence SET seq = 9223372036854775807",
		"DROP TABLE visit",
	};
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	rig_unmount(rig);
	for (size_t i = 0; i < G_N_ELEMENTS(statements); i++) {
		run_sql(rig, statements[i]);
		assert_recovers(&scene);
	}
}

Test(damage, verify_finds_a_catalog_damaged_while_mounted_and_the_layout_outlives_it)
{
	static const char *const statements[] = {
		"UPDATE requirement SET digest = digest + 1 WHERE id = 1",
		"UPDATE generation SET manifest = zeroblob(length(manifest))",
		"DROP TABLE file",
	};
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	for (size_t i = 0; i < G_N_ELEMENTS(statements); i++) {
		run_sql(rig, statements[i]);
		cr_assert_eq(rig_try_command(rig, "verify"), -EUCLEAN, "%s", statements[i]);
		assert_stat(rig, "store.errors", >, 0);
		rig_remount(rig, "device=hdd");
		assert_store_serves(&scene);
	}
}

static void assert_refused_and_untouched(struct rig *rig)
{
	must_run("rm", "-rf", in_scratch(rig, "before"));
	must_run("cp", "-a", rig->state, in_scratch(rig, "before"));
	struct outcome outcome = rig_try_mount(rig, NULL);

	cr_assert_eq(outcome.status, 1);
	assert_contains(outcome.errors, "newer format");
	must_run("diff", "-r", rig->state, in_scratch(rig, "before"));
}

Test(damage, a_newer_format_is_refused_and_left_untouched)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);
	g_autoptr(GByteArray) newer = format_begin(MANIFEST_MAGIC, MANIFEST_FORMAT + 1);
	g_autoptr(GString) sql = g_string_new("UPDATE generation SET manifest = x'");
	uint8_t header[SEGMENT_HEADER_BYTES];

	scene_learn(&scene, NULL);
	rig_unmount(rig);
	run_sql(rig, "PRAGMA user_version = 99");
	assert_refused_and_untouched(rig);
	run_sql(rig, "PRAGMA user_version = 4");

	format_seal(newer->data, newer->len);
	for (unsigned i = 0; i < newer->len; i++)
		g_string_append_printf(sql, "%02x", newer->data[i]);
	run_sql(rig, g_string_append_c(sql, '\'')->str);
	assert_refused_and_untouched(rig);
	run_sql(rig, "DELETE FROM generation");

	auto_fd fd = must(open(first_segment(rig, in_state(rig, "store")), O_RDWR));

	must(read_fully(fd, header, sizeof(header), 0));
	header[SEAL_BYTES]++;
	format_seal(header, sizeof(header));
	must(write_fully(fd, header, sizeof(header), 0));
	assert_refused_and_untouched(rig);
}
