#include "fs/history/scan.h"

#include <criterion/criterion.h>

#include "fs/base/path.h"

enum { KIB = 1024 };

Test(scan, a_run_survives_reordered_read_ahead_but_not_a_jump)
{
	static const int order[] = { 0, 2, 3, 5, 1, 4 };

	for (uint64_t piece = 32 * KIB; piece <= 128 * KIB; piece *= 2) {
		struct run run = { 0 };

		for (int i = 0; i < 6; i++)
			run_add(&run, order[i] * piece, piece);
		run_add(&run, 7 * piece, 100); /* the file's end overtakes too */
		cr_assert_eq(run_add(&run, 6 * piece, piece), 7 * piece + 100);
		cr_assert_eq(run_add(&run, 9000 * KIB, piece), piece);
	}
}

Test(scan, the_small_pieces_at_the_start_of_a_file_may_come_in_any_order)
{
	static const uint64_t offsets[] = { 0, 8 * KIB, 16 * KIB },
			      sizes[] = { 8 * KIB, 8 * KIB, 16 * KIB };

	for (int order = 0; order < 6; order++) {
		struct run run = { 0 };

		for (int i = 0; i < 3; i++) {
			int piece = (order + i * (1 + order / 3)) % 3;

			run_add(&run, offsets[piece], sizes[piece]);
			cr_assert_eq(run.begin_bytes, 0, "order %d", order);
		}
		cr_assert_eq(run_add(&run, 32 * KIB, 32 * KIB), 64 * KIB);
	}
}

Test(scan, small_reads_in_strides_are_no_run)
{
	struct run run = { 0 };

	for (uint64_t i = 0; i < 100; i++)
		cr_assert_eq(run_add(&run, i * 32 * KIB, 16 * KIB), 16 * KIB);
}

/* Returns the verdict after that many small files in the folder of `path`. */
static enum crawl_verdict read_files(struct crawl *crawl, const char *path, int count)
{
	enum crawl_verdict verdict = CRAWL_NONE;

	while (count--)
		verdict = crawl_add(crawl, true, folder_of(path, path_folder_length(path)), 0, KIB);
	return verdict;
}

Test(scan, a_walk_of_the_tree_is_a_crawl_until_a_read_does_not_fit)
{
	struct crawl crawl = { 0 };

	cr_assert_eq(read_files(&crawl, "t/x", 60), CRAWL_POSSIBLE);
	cr_assert_eq(read_files(&crawl, "t/1/x", 60), CRAWL_POSSIBLE);
	cr_assert_eq(read_files(&crawl, "t/2/x", 60), CRAWL_POSSIBLE);
	cr_assert_eq(read_files(&crawl, "t/2/deep/x", 60), CRAWL_POSSIBLE);
	cr_assert_eq(read_files(&crawl, "t/x", 60), CRAWL_CERTAIN);
	cr_assert_eq(crawl_add(&crawl, false, crawl.folder, 0, KIB), CRAWL_NONE);
	cr_assert_eq(read_files(&crawl, "t/x", 1), CRAWL_POSSIBLE);
}

Test(scan, a_tile_client_that_comes_back_to_its_folders_is_none)
{
	static const char *const columns[] = { "7/10/x", "7/11/x", "7/12/x" };
	struct crawl crawl = { 0 };

	for (int i = 0; i < 1000; i++)
		cr_assert_neq(read_files(&crawl, columns[i % 3], 3), CRAWL_CERTAIN);
}
