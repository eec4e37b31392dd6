#include "fs/memory/fetch_buffer.h"

#include <fcntl.h>
#include <pthread.h>

#include "fs/base/io.h"
#include "tests/memory/machine.h"

enum { FILE_BYTES = 16 * MIB + 100 };

static struct fetch_buffer *buffer;
static struct fetched_file file;
static uint8_t *contents;

static void start(void)
{
	make_machine();
	g_autofree char *path = g_build_filename(top, "file", NULL);

	contents = g_malloc(FILE_BYTES);
	for (uint32_t i = 0; i < FILE_BYTES; i++)
		contents[i] = (uint8_t)((i * 0x9e3779b9U >> 24) | 1);
	file = (struct fetched_file){ open(path, O_RDWR | O_CREAT, 0600), .id = 7 };
	cr_assert_eq(write_fully(file.fd, contents, FILE_BYTES, 0), 0);
	buffer = fetch_buffer_new();
	fetch_buffer_set_bound(buffer, 64 * MIB, true);
}

static void finish(void)
{
	fetch_buffer_free(buffer);
	close(file.fd);
	g_free(contents);
	remove_machine();
}

TestSuite(fetch_buffer, .init = start, .fini = finish, .timeout = 60);

static void fetch(struct byte_range range)
{
	fetch_buffer_start(buffer, &file, range);
	fetch_buffer_finish(buffer, &file, range);
}

static bool reads_right(const struct fetched_file *from, struct byte_range range)
{
	g_autofree uint8_t *bytes = g_malloc(range_bytes(range));
	uint64_t size_bytes = MIN(range.end_bytes, FILE_BYTES) - range.begin_bytes;

	return fetch_buffer_read(buffer, from, range, bytes, NULL) == (ssize_t)size_bytes &&
	       !memcmp(bytes, contents + range.begin_bytes, size_bytes);
}

/* With no descriptor, only what is held can be read. */
static bool is_held(uint64_t offset_bytes, uint64_t size_bytes)
{
	return reads_right(&(struct fetched_file){ -1, .id = file.id },
			   range_at(offset_bytes, size_bytes));
}

Test(fetch_buffer, holds_a_fetch_until_it_has_been_served)
{
	fetch(range_at(MIB, 2 * MIB));
	cr_assert_eq(fetch_buffer_bytes(buffer), 2 * MIB);
	cr_assert(is_held(MIB, 2 * MIB));
	cr_assert(reads_right(&file, range_at(5, 4 * MIB)));
	cr_assert(!reads_right(&(struct fetched_file){ -1, .id = 8 }, range_at(MIB, 1)));
	cr_assert_eq(fetch_buffer_start(buffer, &file, range_at(MIB, MIB)), 0);

	cr_assert(fetch_buffer_release(buffer, file.id, range_at(MIB, MIB)));
	cr_assert_eq(fetch_buffer_bytes(buffer), MIB);
	cr_assert(!is_held(MIB, 1) && is_held(2 * MIB, MIB));
	cr_assert(!fetch_buffer_release(buffer, file.id, range_at(MIB, 2 * MIB)));
	cr_assert_eq(fetch_buffer_bytes(buffer), 0);
}

Test(fetch_buffer, a_page_stays_until_its_last_byte_has_been_served)
{
	fetch(range_at(16 * MIB, MIB));
	cr_assert(reads_right(&file, range_at(16 * MIB - 10, KIB)));
	fetch_buffer_release(buffer, file.id, range_at(16 * MIB + 60, 40));
	cr_assert(is_held(16 * MIB, 60));
	fetch_buffer_release(buffer, file.id, range_at(16 * MIB, 60));
	cr_assert_eq(fetch_buffer_bytes(buffer), 0);
}

Test(fetch_buffer, the_oldest_go_at_the_bound_and_when_it_falls)
{
	fetch_buffer_set_bound(buffer, 12 * MIB, true);
	for (uint64_t at = 0; at < 16 * MIB; at += 4 * MIB)
		fetch(range_at(at, 4 * MIB));
	cr_assert(!is_held(0, 1) && is_held(4 * MIB, 12 * MIB));
	fetch(range_at(4 * MIB, 4 * MIB));
	fetch_buffer_set_bound(buffer, 4 * MIB, true);
	cr_assert_eq(fetch_buffer_bytes(buffer), 4 * MIB);
	cr_assert(is_held(4 * MIB, 4 * MIB));
}

Test(fetch_buffer, with_ample_memory_or_no_id_it_holds_nothing)
{
	fetch_buffer_set_bound(buffer, 64 * MIB, false);
	fetch(range_at(0, MIB));
	fetch_buffer_set_bound(buffer, 64 * MIB, true);
	file.id = 0;
	fetch(range_at(0, MIB));
	cr_assert_eq(fetch_buffer_bytes(buffer), 0);
	cr_assert(reads_right(&file, range_at(0, MIB)));
}

static bool is_never_current(const struct fetched_file *asked G_GNUC_UNUSED)
{
	return false;
}

Test(fetch_buffer, what_was_read_of_a_file_that_has_changed_is_not_held)
{
	file.is_current = is_never_current;
	fetch(range_at(0, MIB));
	cr_assert_eq(fetch_buffer_bytes(buffer), 0);
	cr_assert(!is_held(0, 1) && reads_right(&file, range_at(0, MIB)));
}

Test(fetch_buffer, a_reader_that_comes_first_moves_its_own_pages)
{
	fetch_buffer_start(buffer, &file, range_at(0, 2 * MIB));
	cr_assert(reads_right(&file, range_at(0, MIB)));
	cr_assert(fetch_buffer_release(buffer, file.id, range_at(0, MIB)));
	fetch_buffer_finish(buffer, &file, range_at(0, 2 * MIB));
	cr_assert_eq(fetch_buffer_bytes(buffer), MIB);
}

/* Returns non-NULL for a wrong byte. */
static void *churn(void *seed)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(GPOINTER_TO_UINT(seed));

	for (int i = 0; i < 1500; i++) {
		struct byte_range range =
			range_at((uint64_t)g_rand_int_range(random, 15 * MIB, FILE_BYTES),
				 (uint64_t)g_rand_int_range(random, 1, 300 * KIB));
		int choice = g_rand_int_range(random, 0, 20);

		if (choice < 3)
			fetch_buffer_start(buffer, &file, range);
		else if (choice < 7)
			fetch(range);
		else if (choice < 11)
			fetch_buffer_release(buffer, file.id, range);
		else if (choice == 11)
			fetch_buffer_set_bound(buffer, 4 * range_bytes(range), i % 8);
		else if (!reads_right(&file, range))
			return seed;
	}
	return NULL;
}

Test(fetch_buffer, gives_the_right_bytes_while_others_fetch_and_free)
{
	pthread_t threads[4];
	void *results[4];

	for (unsigned i = 0; i < 4; i++)
		pthread_create(&threads[i], NULL, churn, GUINT_TO_POINTER(i + 1));
	for (unsigned i = 0; i < 4; i++)
		pthread_join(threads[i], &results[i]);
	for (unsigned i = 0; i < 4; i++)
		cr_assert_null(results[i]);
	fetch_buffer_set_bound(buffer, 0, false);
	cr_assert_eq(fetch_buffer_bytes(buffer), 0);
}
