#include "fs/record/recorder.h"

#include <sys/stat.h>
#include <unistd.h>

#include "fs/record/outbox.h"
#include "tests/catalog/scratch.h"

enum { KIB = 1024, MIB = 1024 * KIB };

TestSuite(recorder, .init = make_catalog, .fini = remove_catalog);

static void read_once(struct recorder *recorder, struct recorded_file *file, uint64_t offset_bytes,
		      uint64_t size_bytes)
{
	bool is_scan;
	struct stream *stream =
		recorder_begin_read(recorder, file, gettid(), offset_bytes, size_bytes, &is_scan);

	pthread_mutex_unlock(&stream->lock);
	recorder_end_read(stream);
}

static void read_whole(struct recorder *recorder, const char *path, uint64_t size_bytes)
{
	struct recorded_file file;

	recorded_file_init(&file, path);
	for (uint64_t offset = 0; offset < size_bytes; offset += 128 * KIB)
		read_once(recorder, &file, offset, MIN(size_bytes - offset, 128 * KIB));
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
	struct recorder *recorder = recorder_new(catalog);

	read_whole(recorder, "texture", MIB);
	read_whole(recorder, "film", 64 * MIB);
	cr_assert_geq(recorder_status(recorder).scan_bytes, 60 * MIB);
	recorder_free(recorder);
	assert_files("texture");
}

Test(recorder, a_read_that_is_not_yet_saved_follows_a_rename)
{
	struct recorder *recorder = recorder_new(catalog);

	read_whole(recorder, "old/a", KIB);
	recorder_renamed(recorder, "old", "new", false);
	read_whole(recorder, "old/b", KIB);
	recorder_free(recorder);
	assert_files("new/a old/b");
}

/* Pushing hides the stream's reads after this one, or ends to. */
static void read_and_hide(struct recorder *recorder, struct recorded_file *file, uint64_t page,
			  bool hides)
{
	bool is_scan;
	struct stream *stream =
		recorder_begin_read(recorder, file, gettid(), page * 4 * KIB, 4 * KIB, &is_scan);

	stream->planning.pushing.blind_units = hides;
	pthread_mutex_unlock(&stream->lock);
	recorder_end_read(stream);
}

Test(recorder, what_follows_hidden_reads_is_no_successor_of_what_came_before)
{
	struct recorder *recorder = recorder_new(catalog);
	struct recorded_file file;

	recorded_file_init(&file, "scene");
	read_and_hide(recorder, &file, 10, true);
	recorder_flush(recorder, NULL);
	read_and_hide(recorder, &file, 20, false);
	read_and_hide(recorder, &file, 30, false);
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
	struct recorder *recorder = recorder_new(catalog);
	struct recorded_file file;
	struct stat status;

	recorded_file_init(&file, "large");
	for (uint64_t i = 1; i <= count; i++) {
		read_once(recorder, &file, i * 8 * KIB, 4 * KIB);
		if (i % 400000 == 0)
			recorder_flush(recorder, NULL);
	}
	cr_assert_eq(recorder_status(recorder).dropped, 0);
	recorded_file_clear(&file);
	recorder_free(recorder);
	reopen_catalog();
	owned(history) history = load_history();
	const GArray *extents = history->trace.extents;

	cr_assert(extents->len <= MAX_HISTORY_EXTENTS && extents->len > MAX_HISTORY_EXTENTS / 2);
	cr_assert_eq(g_array_index(extents, struct extent, extents->len - 1).first_page, 2 * count);
	cr_assert(!stat(path, &status) && status.st_size < 48 * MIB);
}

Test(recorder, what_the_catalog_cannot_keep_up_with_is_dropped_and_counted)
{
	struct outbox *outbox = outbox_new(catalog);
	char *path = g_ref_string_new("a");
	static struct cutter cutter;

	for (uint64_t i = 0; i < 700000; i++) {
		struct cut *cut = cutter_add(&cutter, path, i % 512 * 8 * KIB, 1, 0);

		if (cut)
			outbox_add_cut(outbox, cut);
	}
	cr_assert_eq(outbox_save(outbox, NULL), 0);
	cr_assert_gt(outbox_dropped(outbox), 0);
	cr_assert_eq(outbox_dropped(outbox) + catalog_counts(catalog).last_visit,
		     700000 / MAX_CUT_READS);
	outbox_free(outbox);
	cut_free(cutter_finish(&cutter));
	g_ref_string_release(path);
}
