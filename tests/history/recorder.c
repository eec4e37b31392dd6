#include "fs/history/recorder.h"

#include <sys/stat.h>
#include <unistd.h>

#include "fs/history/backlog.h"
#include "tests/catalog/scratch.h"

enum { KIB = 1024, MIB = 1024 * KIB };

TestSuite(recorder, .init = make_catalog, .fini = remove_catalog);

static void read_once(struct recorder *recorder, struct recorded_file *file, uint64_t offset_bytes,
		      uint64_t size_bytes, bool has_holes)
{
	struct stream *stream = recorder_begin_read(recorder, gettid());

	recorder_add_read(recorder, stream, file, offset_bytes, size_bytes, has_holes);
	mutex_unlock(&stream->lock);
	recorder_end_read(stream);
}

static void read_whole(struct recorder *recorder, const char *path, uint64_t size_bytes)
{
	struct recorded_file file;

	recorded_file_init(&file, path);
	for (uint64_t offset = 0; offset < size_bytes; offset += 128 * KIB)
		read_once(recorder, &file, offset, MIN(size_bytes - offset, 128 * KIB), false);
	recorded_file_clear(&file);
}

static void assert_files(const char *expected)
{
	owned(history) history = load_history();

	g_ptr_array_add(history->paths, NULL);
	g_autofree char *found = g_strjoinv(" ", (char **)history->paths->pdata);

	cr_assert_str_eq(found, expected, "found %s", found);
}

Test(recorder, a_long_sequential_read_is_left_out)
{
	struct recorder *recorder = recorder_new(catalog_sink(catalog));

	read_whole(recorder, "texture", MIB);
	read_whole(recorder, "film", 64 * MIB);
	cr_assert_geq(recorder_status(recorder).scan_bytes, 60 * MIB);
	recorder_free(recorder);
	assert_files("texture");
}

Test(recorder, a_read_that_is_not_yet_saved_follows_a_rename)
{
	struct recorder *recorder = recorder_new(catalog_sink(catalog));

	read_whole(recorder, "old/a", KIB);
	recorder_renamed(recorder, "old", "new", false);
	read_whole(recorder, "old/b", KIB);
	recorder_free(recorder);
	assert_files("new/a old/b");
}

Test(recorder, what_follows_hidden_reads_is_no_successor_of_what_came_before)
{
	struct recorder *recorder = recorder_new(catalog_sink(catalog));
	struct recorded_file file;

	recorded_file_init(&file, "scene");
	read_once(recorder, &file, 40 * KIB, 4 * KIB, false);
	recorder_flush(recorder, NULL);
	read_once(recorder, &file, 80 * KIB, 4 * KIB, true);
	read_once(recorder, &file, 120 * KIB, 4 * KIB, false);
	recorded_file_clear(&file);
	recorder_free(recorder);
	owned(history) history = load_history();

	cr_assert_eq(history->trace.visits->len, 2);
	cr_assert_neq(trace_visit(&history->trace, 0)->stream,
		      trace_visit(&history->trace, 1)->stream);
}

/* No read repeats, so nothing merges. HUDDLEFS_TEST_READS=10000000 is the full size. */
Test(recorder, any_number_of_reads_leaves_the_catalog_bounded)
{
	uint64_t count = strtoull(getenv("HUDDLEFS_TEST_READS") ?: "2100000", NULL, 10);
	g_autofree char *path = g_build_filename(folder, "catalog.db", NULL);
	struct recorder *recorder = recorder_new(catalog_sink(catalog));
	struct recorded_file file;
	struct stat status;

	recorded_file_init(&file, "large");
	for (uint64_t i = 1; i <= count; i++) {
		read_once(recorder, &file, i * 8 * KIB, 4 * KIB, false);
		if (i % 400000 == 0)
			recorder_flush(recorder, NULL);
	}
	cr_assert_eq(recorder_status(recorder).dropped, 0);
	recorded_file_clear(&file);
	recorder_free(recorder);
	reopen_catalog();
	owned(history) history = load_history();
	const GArray *extents = history->trace.extents;

	cr_assert_leq(extents->len, MAX_HISTORY_EXTENTS);
	cr_assert_geq(extents->len, MIN(count, MAX_HISTORY_EXTENTS / 2));
	cr_assert_eq(catalog_counts(catalog).lost_visits > 0, count > MAX_HISTORY_EXTENTS);
	cr_assert_eq(g_array_index(extents, struct extent, extents->len - 1).first_page, 2 * count);
	cr_assert(!stat(path, &status) && status.st_size < 24L * extents->len);
}

Test(recorder, what_the_catalog_cannot_keep_up_with_is_dropped_and_counted)
{
	struct backlog *backlog = backlog_new(catalog_sink(catalog));
	char *path = g_ref_string_new("a");
	static struct cutter cutter;

	for (uint64_t i = 0; i < 700000; i++) {
		struct cut *cut = cutter_add(&cutter, path, i % 512 * 8 * KIB, 1, 0);

		if (cut)
			backlog_add_cut(backlog, cut);
	}
	cr_assert_eq(backlog_save(backlog, NULL), 0);
	cr_assert_gt(backlog_dropped(backlog), 0);
	cr_assert_eq(backlog_dropped(backlog) + catalog_counts(catalog).last_visit,
		     700000 / MAX_CUT_READS);
	backlog_free(backlog);
	cut_free(cutter_finish(&cutter));
	g_ref_string_release(path);
}
