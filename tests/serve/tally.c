#include "fs/serve/read/tally.h"

#include <criterion/criterion.h>

static void read_from(struct tally *tally, const char *path, int64_t waited_ns)
{
	tally_add(tally,
		  &(struct charge){ waited_ns, .store_bytes = 3, .missed_bytes = 1, .path = path });
}

static void assert_folder(const struct tally *tally, unsigned rank, const char *path,
			  uint64_t read_count)
{
	g_autoptr(GPtrArray) ranked = tally_rank_folders(tally);

	cr_assert_lt(rank, ranked->len);
	const struct folder_tally *folder = ranked->pdata[rank];

	cr_assert_str_eq(folder->path, path);
	cr_assert_eq(folder->store_bytes, 3 * read_count);
	cr_assert_eq(folder->missed_bytes, read_count);
}

Test(tally, folders_merge_into_those_above_once_there_are_many)
{
	owned(tally) tally = g_new0(struct tally, 1);

	read_from(tally, "shots/a/plates/1.exr", 2000);
	read_from(tally, "notes", 1000);
	assert_folder(tally, 0, "shots/a/plates", 1);
	assert_folder(tally, 1, "", 1);
	for (int i = 0; i < 100; i++) {
		g_autofree char *path = g_strdup_printf("shots/b/%d/frame", i);

		read_from(tally, path, 1);
	}
	owned(tally) copy = tally_copy(tally);

	assert_folder(copy, 0, "shots/a", 1);
	assert_folder(copy, 1, "", 1);
	assert_folder(copy, 2, "shots/b", 100);
}

Test(tally, countless_top_folders_take_bounded_room_and_lose_no_bytes)
{
	owned(tally) tally = g_new0(struct tally, 1);
	uint64_t missed_bytes = 0;

	for (int i = 0; i < 10000; i++) {
		g_autofree char *path = g_strdup_printf("%d/file", i);

		read_from(tally, path, 1);
	}
	g_autoptr(GPtrArray) ranked = tally_rank_folders(tally);

	for (unsigned i = 0; i < ranked->len; i++)
		missed_bytes += ((struct folder_tally *)ranked->pdata[i])->missed_bytes;
	cr_assert_lt(ranked->len, 5000);
	cr_assert_eq(missed_bytes, 10000);
}
