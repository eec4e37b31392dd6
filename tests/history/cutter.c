#include <criterion/criterion.h>

#include "fs/base/clock.h"
#include "fs/history/history.h"

static struct cutter cutter;
static char *path, *other_path;

static void set_up(void)
{
	path = g_ref_string_new("a");
	other_path = g_ref_string_new("b");
}

static void tear_down(void)
{
	cut_free(cutter_finish(&cutter));
	g_ref_string_release(path);
	g_ref_string_release(other_path);
}

TestSuite(cutter, .init = set_up, .fini = tear_down);

/* Returns the number of reads in the requirement that this read ends, or 0. */
static uint32_t add(uint64_t page, uint32_t page_count, int64_t idle_ms)
{
	owned(cut) cut = cutter_add(&cutter, path, page * PAGE_BYTES,
				    (uint64_t)page_count * PAGE_BYTES, idle_ms * NS_PER_MS);

	return cut ? cut->read_count : 0;
}

Test(cutter, a_short_pause_cuts_only_after_several_reads_and_a_long_one_always)
{
	for (uint32_t i = 0; i < 8; i++)
		cr_assert_eq(add(10 * i, 1, 10), 0);
	cr_assert_eq(add(100, 1, 1), 0);
	cr_assert_eq(add(110, 1, 10), 9);
	cr_assert_eq(add(111, 1, 500), 1);
}

Test(cutter, a_requirement_has_its_pause_and_its_thinking)
{
	add(0, 1, 300);
	add(10, 1, 2);
	add(11, 1, 3);
	owned(cut) cut = cutter_finish(&cutter);

	cr_assert_eq(cut->pause_us, 300000);
	cr_assert_eq(cut->think_us, 5000);
	cr_assert_null(cutter_finish(&cutter));
}

Test(cutter, reads_become_whole_pages_and_join_only_within_a_file)
{
	cutter_add(&cutter, path, 4095, 2, 0);
	add(1, 3, 0);
	cutter_add(&cutter, other_path, 4 * PAGE_BYTES, 1, 0);
	cutter_add(&cutter, path, INT64_MAX - 1, 1, 0); /* beyond what a history can hold */
	owned(cut) cut = cutter_finish(&cutter);

	cr_assert_eq(cut->read_count, 2);
	cr_assert(cut->reads[0].first_page == 0 && cut->reads[0].page_count == 4);
	cr_assert(cut->reads[1].path == other_path && cut->reads[1].page_count == 1);
}

Test(cutter, a_reader_that_never_pauses_is_cut_at_the_caps)
{
	for (uint32_t i = 0; i < MAX_CUT_READS; i++)
		cr_assert_eq(add(2 * i, 1, 0), 0);
	cr_assert_eq(add(10000, 1024, 0), MAX_CUT_READS);
	cr_assert_eq(add(20000, 1024, 0), 0);
	cr_assert_eq(add(30000, 1024, 0), 2);
}

Test(cutter, retracting_takes_back_just_the_run)
{
	add(0, 1, 0);
	add(100, 8, 0);
	cutter_add(&cutter, other_path, 100 * PAGE_BYTES, 1, 0);
	add(108, 8, 0);
	cutter_retract(&cutter, path, 100 * PAGE_BYTES, 116 * PAGE_BYTES);
	cr_assert_eq(cutter.page_count, 2);
	cr_assert(cutter.read_count == 2 && cutter.reads[1].path == other_path);
}
